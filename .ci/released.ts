// The examples and the docs' code of the last release, taken from git, compile and run against today's packed library.
import { NodeRuntime } from "@effect/platform-node"
import { Effect } from "effect"
import { buildSync } from "esbuild"
import assert from "node:assert/strict"
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { basename, dirname, join, resolve } from "node:path"
import type * as Blocks from "../test/support/blocks.js"
import { obtain } from "../test/support/programs.js"
import { addresses, memcached, several, tempFolder } from "../test/support/servers.js"
import { pack, sourceOf } from "./pack.js"
import { sh } from "./shell.js"
import { changePrice } from "./shop/command.js"
import { killAll, start } from "./shop/process.js"

const RELEASE = "f457eb4"

/** How many of its blocks are run on each major, so that none drops out unseen. */
const PROGRAMS = 19

/** What each of its examples prints. A module that others import has `null`. */
const EXAMPLES: Record<string, RegExp | null> = {
  "groupKeys.ts": /is on [23] server.*all 30 lines are on 1 server/s,
  "httpEndpoint.ts": /"priceInCents":1999.*20 requests, 1 database query/s,
  "localServer.ts": null,
  "replicated.ts": /^(Round \d+: 100 of 100 values are right\.\n){30}$/,
  "retries.ts": /set was retried.*append was not retried.*The log is ab\./s,
  "testing.ts": /^The limit holds for a minute\.\nAn outage blocks nobody\.\n$/,
  "tour.ts": /^Using the servers.*\n(\n.*\n.*NotStored\n.*redismemcached\n.*Exists\n.*stored\n){6}$/
}

/** Code that may reach a server other than those in MEMCACHED_SERVERS and SESSIONS_SERVERS. */
const OTHER_SERVERS = /Memcached(Ascii|Binary|Meta|Udp)\.(?!layerConfig\()|namespace: "(?!SESSIONS")|discovery|socket:/

const TSC = resolve("node_modules/.bin/tsc")
const INSTALL =
  "npm install --strict-peer-deps --no-package-lock --include=dev --ignore-scripts --no-audit --prefer-offline"

const read = (...path: Array<string>) => readFileSync(join(...path), "utf8")

/** A block's code, with that of the blocks that it imports. */
const withImports = (file: string): string =>
  read(file).replace(/from "(\.\/.*)"/g, (_, path) => withImports(join(dirname(file), path)))

/** Gives what a program prints. It inherits no variable, since one might name a real server. */
const run = (file: string, variables: string) => {
  const outfile = `${file}.mjs`
  // Node.js itself loads the packages, which is much quicker than through tsx.
  buildSync({ entryPoints: [file], outfile, bundle: true, packages: "external", format: "esm", tsconfigRaw: {} })
  return sh(`exec env -i ${variables} "${process.execPath}" "${outfile}"`, ".", {}, 60_000).stdout
}

/** The release's examples on Effect 3, with the versions of its lock file, so that only the library differs. */
const installExamples = (release: string, app: string, tarball: string) => {
  const { packages } = JSON.parse(read(release, "package-lock.json"))
  const pinned = Object.keys(packages).flatMap((path) => {
    const name = /^node_modules\/(effect|@effect\/(?!vitest)[\w-]+|@types\/node)$/.exec(path)?.[1]
    return name === undefined ? [] : `${name}@${packages[path].version}`
  })
  for (const name of Object.keys(EXAMPLES)) cpSync(join(release, "examples", name), join(app, "examples", name))
  writeFileSync(join(app, "package.json"), JSON.stringify({ type: "module" }))
  sh(`${INSTALL} ${pinned.join(" ")} "${tarball}"`, app)
}

/** The release's shop, which is the app on Effect 4. It is type-checked here, while it has only its own files. */
const installShop = (release: string, app: string, tarball: string) => {
  cpSync(join(release, "examples/shop"), app, { recursive: true })
  cpSync(tarball, join(app, "effect-memcached.tgz"))
  sh(`${INSTALL} && npm run check`, app)
}

/** Type-checks the blocks, the examples and the programs of `apps/released`, with the release's compiler options. */
const checkTypes = (release: string, app: string, major: number) => {
  for (const name of readdirSync(".ci/apps/released")) {
    writeFileSync(join(app, name), sourceOf(`released/${name}`, { major }))
  }
  const compilerOptions = { paths: {}, noUnusedLocals: false, allowImportingTsExtensions: true }
  const config = { extends: join(release, "tsconfig.json"), compilerOptions, include: ["*.ts", "blocks", "examples"] }
  writeFileSync(join(app, "tsconfig.released.json"), JSON.stringify(config))
  sh(`"${TSC}" -p tsconfig.released.json`, app)
}

/** Runs the programs among a page's blocks, in order and on empty servers, and gives their number. */
const runPage = (blocks: ReturnType<typeof Blocks.writeBlocks>) =>
  Effect.gen(function*() {
    const programs = blocks.filter(({ file, prints }) =>
      (prints.length > 0 || /\.run(Promise|Sync|Main)\b/.test(read(file))) && !OTHER_SERVERS.test(withImports(file))
    )
    const [cache, sessions] = addresses(yield* several(2))
    for (const { file, prints } of programs) {
      const stdout = run(file, `MEMCACHED_SERVERS=${cache} SESSIONS_SERVERS=${sessions}`)
      const lines = stdout.split("\n").filter((line) => line !== "" && !/WARN|^ +at /.test(line))
      if (file.endsWith(".test.ts")) assert.match(stdout, /pass [1-9]/, file)
      else if (prints.length > 0) assert.deepEqual({ file, lines }, { file, lines: prints })
    }
    return programs.length
  }).pipe(Effect.scoped)

const runExamples = (app: string) =>
  Effect.gen(function*() {
    const servers = addresses(yield* several(3, { udp: true })).join()
    for (const [name, expected] of Object.entries(EXAMPLES)) {
      if (expected !== null) assert.match(run(join(app, "examples", name), `MEMCACHED_SERVERS=${servers}`), expected)
    }
  })

const runShop = (app: string) =>
  Effect.gen(function*() {
    const { address } = yield* memcached()
    yield* Effect.addFinalizer(() => Effect.promise(killAll))
    // On a busy machine the shop's own deadline would pass for an outage.
    const variables = { MEMCACHED_SERVERS: address, MEMCACHED_DEADLINE: "2s", MEMCACHED_TIMEOUT: "2s" }
    yield* Effect.promise(async () => changePrice(await start("start", app, variables), 1000))
  })

const APPS = [
  { major: 3, name: "examples", install: installExamples, drive: runExamples },
  { major: 4, name: "shop", install: installShop, drive: runShop }
]

obtain(["memcached"])
NodeRuntime.runMain(Effect.scoped(Effect.gen(function*() {
  const [release, folder] = [yield* tempFolder, yield* tempFolder]
  // Not through a pipe, which would hide a missing commit.
  sh(`git archive --output "${folder}/release.tar" ${RELEASE} && tar -xf "${folder}/release.tar" -C "${release}"`, ".")
  const filesIn = (path: string, ending: string) =>
    readdirSync(join(release, path)).filter((name) => name.endsWith(ending)).sort()
  assert.deepEqual(Object.keys(EXAMPLES).sort(), filesIn("examples", ".ts"))
  const pages = ["README.md", ...filesIn("docs", ".md").map((name) => `docs/${name}`)]
  // The release's own, since how a block is changed for Effect 3 follows the docs.
  const { writeBlocks }: typeof Blocks = yield* Effect.promise(() => import(join(release, "test/support/blocks.ts")))
  const tarball = pack(folder)

  for (const { drive, install, major, name } of APPS) {
    const app = join(folder, `effect-${major}`)
    install(release, app, tarball)
    const blocks = pages.map((page) => writeBlocks(join(release, page), major, join(app, "blocks", basename(page))))
    checkTypes(release, app, major)
    const programs = (yield* Effect.forEach(blocks, runPage)).reduce((sum, count) => sum + count)
    assert.equal(programs, PROGRAMS)
    yield* Effect.scoped(drive(app))
    console.log(
      `${RELEASE} on Effect ${major}: ${blocks.flat().length} blocks type-check, and ${programs} run, as well as the ${name}`
    )
  }
})))

// Lints the packed tarball, then installs it, and the git repository, into empty apps and runs the main job in each.
// Some of the apps also serve the checks of the guide, of the Vitest recipe, and of Bun and Deno.
import { NodeRuntime } from "@effect/platform-node"
import { Effect } from "effect"
import { buildSync, transformSync } from "esbuild"
import assert from "node:assert/strict"
import { execSync } from "node:child_process"
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { delimiter, join, resolve } from "node:path"
import { pathToFileURL } from "node:url"
import { obtain } from "../test/support/programs.js"
import { memcached, tempFolder } from "../test/support/servers.js"
import { checkApp } from "./declarations.js"
import { checkGuide, checkVitestRecipe } from "./guide.js"
import { recentNode } from "./node.js"
import { pack, sourceOf } from "./pack.js"
import { checkRuntimes } from "./runtimes.js"
import { sh } from "./shell.js"

interface App {
  name: string
  major: 3 | 4
  packages: string
  /** Programs of `apps` to run besides the main job. */
  extras?: Array<string>
  git?: boolean
  pnpm?: boolean
  commonJs?: boolean
}

/** The README's install line for Effect 3 with its companion packages. */
const COMPANIONS = /^npm install (effect@3 @effect.*?) git\+/ms.exec(readFileSync("README.md", "utf8"))![1]
  .replaceAll("\\\n", "")

/** What the Vitest recipe tells a reader on Effect 4 to install. */
const VITEST_4 = /On Effect 4, install `(@effect\/vitest.*?)`/.exec(readFileSync("docs/recipes.md", "utf8"))![1]

const APPS: Array<App> = [
  { name: "effect-4", major: 4, packages: "effect@4" },
  { name: "effect-4.2.0", major: 4, packages: "effect@4.2.0" },
  {
    name: "effect-4-platform",
    major: 4,
    packages: `effect@4 @effect/platform-node@4 ${VITEST_4}`,
    extras: ["socket.mjs"],
    git: true
  },
  { name: "effect-3", major: 3, packages: "effect@3" },
  {
    name: "effect-3.17",
    major: 3,
    packages: "effect@3.17.0 @effect/platform@0.90.0 @effect/experimental@0.54.0",
    extras: ["stores.mjs"]
  },
  {
    name: "effect-3.19",
    major: 3,
    packages: "effect@3.19.3 @effect/platform@0.93.2 @effect/experimental@0.57.1",
    extras: ["stores.mjs", "limiter.mjs"]
  },
  {
    name: "effect-3-platform",
    major: 3,
    packages: `${COMPANIONS} @effect/experimental@0`,
    extras: ["stores.mjs", "limiter.mjs"],
    git: true
  },
  {
    name: "commonjs",
    major: 3,
    packages: "effect@3 jest@29 ts-jest@29 @types/jest@29 typescript@5.9 @types/node@20",
    commonJs: true
  },
  { name: "pnpm", major: 4, packages: "effect@4", pnpm: true }
]

const ENTRY_POINTS = Object.keys(JSON.parse(readFileSync("package.json", "utf8")).exports)
const TYPES = resolve("node_modules/@types")

/** An app that uses one layer gets no other, no cache and nothing of the platform. */
const checkBundle = (folder: string, app: App) => {
  const root = app.major === 4 ? "effect-memcached/v4" : "effect-memcached"
  const contents =
    `import { Memcached, MemcachedAscii } from "${root}"; console.log(Memcached.get("k"), MemcachedAscii.layer())`
  const options = { bundle: true, platform: "node", format: "esm", write: false, metafile: true } as const
  const { metafile } = buildSync({ stdin: { contents, resolveDir: folder }, outfile: "out.js", ...options })
  const held = Object.entries(metafile.outputs["out.js"].inputs).filter(([, { bytesInOutput }]) => bytesInOutput > 0)
    .map(([file]) => file)
  assert(held.some((file) => file.endsWith("protocol/ascii.js")))
  const foreign =
    /protocol\/(binary|meta|datagram)|transport\/udp|engine\/memory|internal\/(cache|store)|@effect\/platform/
  assert.deepEqual(held.filter((file) => foreign.test(file)), [])
}

/** The entry points that the app has the packages for. */
const entriesOf = ({ extras = [], major }: App) =>
  ENTRY_POINTS.filter((path) => path.startsWith("./v4") === (major === 4) && path !== "./package.json")
    .filter((path) => path !== "./MemcachedPersistence" || extras.includes("stores.mjs"))
    .filter((path) => path !== "./MemcachedRateLimiter" || extras.includes("limiter.mjs"))
    .map((path) => `effect-memcached${path.slice(1)}`)

const checkTypes = (folder: string, app: App) => {
  for (const file of ["typed.ts", "exported.ts"]) writeFileSync(join(folder, file), sourceOf(file, app))
  const modes = app.commonJs ? [["node16", "node16"], ["commonjs", "node10"]] : [["nodenext", "nodenext"]]
  // Effect 4's own declarations want a newer library than this TypeScript's.
  const skipLibCheck = app.major === 4 || app.extras !== undefined
  const config = { strict: true, target: "es2022", skipLibCheck, typeRoots: [TYPES], types: ["node"] }
  for (const [module, moduleResolution] of modes) {
    checkApp(folder, entriesOf(app), { ...config, module, moduleResolution })
  }
}

const checkJest = (folder: string, server: string) => {
  const test = `import { Effect } from "effect"\nimport { program } from "./typed"\n`
    + `it("loads", async () => expect(await Effect.runPromise(program)).toBe(1))\n`
  writeFileSync(join(folder, "timers.test.js"), readFileSync(".ci/apps/timers.cjs"))
  writeFileSync(join(folder, "typed.test.ts"), test)
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ compilerOptions: { strict: true, target: "es2022", module: "commonjs", esModuleInterop: true } })
  )
  const jest = `SERVER=${server} npx jest`
  assert.match(sh(`${jest} --preset ts-jest`, folder).all, /Tests: +2 passed/)
  // Now the timers are fakes before the library loads.
  assert.match(sh(`${jest} --config '{"fakeTimers":{"enableGlobally":true}}' timers`, folder).all, /Tests: +1 passed/)
}

const tryApp = (app: App, parent: string, tarball: string, server: string, recentPath: string) => {
  const folder = join(parent, app.name)
  const env = app.major === 4 ? { PATH: recentPath } : {}
  mkdirSync(folder)
  writeFileSync(join(folder, "package.json"), JSON.stringify(app.commonJs ? {} : { type: "module" }))
  const source = app.git ? `git+${pathToFileURL(".")}` : tarball
  const install = app.pnpm ? "pnpm add --strict-peer-dependencies" : "npm install --strict-peer-deps --no-audit"
  assert.doesNotMatch(sh(`${install} ${app.packages} "${source}"`, folder, env).all, /ERESOLVE|peer dep|unmet peer/i)
  for (const optional of ["@effect/schema", "@effect/platform", "@effect/experimental"]) {
    assert.equal(existsSync(join(folder, "node_modules", optional)), app.packages.includes(`${optional}@`), optional)
  }
  const run = (file: string) => {
    const text = sourceOf(file, app)
    writeFileSync(join(folder, "app.js"), app.commonJs ? transformSync(text, { format: "cjs" }).code : text)
    const flag = app.commonJs && process.features.require_module ? "--no-experimental-require-module" : ""
    return sh(`node ${flag} app.js ${server} ${app.name}`, folder, env).stdout
  }
  assert.equal(run("main.mjs"), `redismemcached ${APPS[0].name}\n`)
  for (const file of app.extras ?? []) assert.equal(run(file), "ok\n")
  assert.match(
    sh(`node -e 'import("effect-memcached/internal/engine").catch((e) => console.log(e.code))'`, folder).stdout,
    /NOT_EXPORTED/
  )
  const wrong = sh(
    `node -e 'import("effect-memcached${app.major === 4 ? "" : "/v4"}").catch((e) => console.log(e.code, e.message))'`,
    folder,
    env
  )
  assert.match(
    wrong.stdout,
    app.major === 4 ? /^ERR_MODULE_NOT_FOUND .*effect\/dist\// : /^ERR_PACKAGE_PATH_NOT_EXPORTED .*effect\/package.json/
  )
  checkTypes(folder, app)
  if (app.commonJs) checkJest(folder, server)
  else checkBundle(folder, app)
  console.log(`The main job runs in the app ${app.name}, from ${app.git ? "a git URL" : "the tarball"}`)
}

obtain(["memcached", "openssl"])
NodeRuntime.runMain(Effect.scoped(Effect.gen(function*() {
  const folder = yield* tempFolder
  const tarball = pack(folder)
  const v4 = ENTRY_POINTS.filter((path) => path.startsWith("./v4")).join(" ")
  const attw = `npx attw "${tarball}" --quiet`
  for (const command of [
    `npx publint --strict "${tarball}"`,
    `${attw} --exclude-entrypoints ${v4}`,
    `${attw} --profile esm-only --entrypoints ${v4}`
  ]) execSync(command, { stdio: "inherit" })
  sh(`npm install --no-audit --prefix tools pnpm@10`, folder)
  const recentPath = [recentNode(join(folder, "node")), join(folder, "tools/node_modules/.bin"), process.env.PATH]
    .join(delimiter)
  const { address } = yield* memcached()
  const apps = APPS.filter(({ name }, index) => index === 0 || name.includes(process.argv[2] ?? ""))
  for (const app of apps) tryApp(app, folder, tarball, address, recentPath)
  yield* checkGuide(join(folder, APPS[0].name), recentPath)
  for (const { major, name } of apps.filter(({ packages }) => packages.includes("@effect/vitest"))) {
    yield* checkVitestRecipe(join(folder, name), major, major === 4 ? recentPath : process.env.PATH)
  }
  yield* checkRuntimes(
    apps.filter(({ major, name }) => name === `effect-${major}`)
      .map((app) => ({ folder: join(folder, app.name), major: app.major, source: sourceOf("runtime.mjs", app) }))
  )
})))

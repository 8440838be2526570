// The guide's files and the Vitest recipe, run as the docs tell their reader to run them.
import { Effect } from "effect"
import assert from "node:assert/strict"
import { cpSync } from "node:fs"
import { basename, join, resolve } from "node:path"
import { writeBlocks } from "../test/support/blocks.js"
import { memcached } from "../test/support/servers.js"
import { sh } from "./shell.js"

/** Runs them in an app on Effect 4: with the plain `node` of that PATH, and with tsx on the Node.js of this process. */
export const checkGuide = (app: string, recentPath: string) =>
  Effect.gen(function*() {
    const files = writeBlocks("docs/guide.md", 4, app)
    const programs = files.filter(({ prints }) => prints.length > 0)
    const tests = files.filter(({ file }) => file.endsWith(".test.ts"))
    assert(programs.length > 0 && tests.length > 0)
    for (const [command, PATH] of [["node", recentPath], [resolve("node_modules/.bin/tsx"), process.env.PATH]]) {
      // Some of them expect an empty server.
      const env = { PATH, MEMCACHED_SERVERS: (yield* memcached()).address, NO_COLOR: "1", FORCE_COLOR: undefined }
      const run = (args: string) => sh(`"${command}" ${args}`, app, env, 60_000).stdout
      for (const { file, prints } of programs) assert.equal(run(basename(file)), `${prints.join("\n")}\n`, file)
      for (const { file } of tests) assert.match(run(`--test ${basename(file)}`), /pass 1\b/, file)
    }
    console.log("The guide's files run on plain Node.js, and with tsx")
  }).pipe(Effect.scoped)

/** Type-checks and runs the recipe in an app that has `@effect/vitest`. */
export const checkVitestRecipe = (app: string, major: number, PATH: string | undefined) =>
  Effect.gen(function*() {
    const [{ file }] = writeBlocks("docs/recipes.md", major, `.cache/recipes-${major}`).filter((block) =>
      block.needsVitest
    )
    const name = basename(file)
    cpSync(file, join(app, name))
    const types = `--typeRoots "${resolve("node_modules/@types")}" --types node`
    sh(`"${resolve("node_modules/.bin/tsc")}" --noEmit --strict --skipLibCheck --module nodenext ${types} ${name}`, app)
    const env = { PATH, MEMCACHED_SERVERS: (yield* memcached()).address, NO_COLOR: "1", FORCE_COLOR: undefined }
    assert.match(sh(`npx vitest run ${name}`, app, env, 120_000).stdout, /Tests +4 passed \(4\)/)
    console.log(`The Vitest recipe passes on Effect ${major}`)
  }).pipe(Effect.scoped)

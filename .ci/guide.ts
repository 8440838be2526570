// The guide's files run as it tells its reader to run them, and print what their comments say.
import { Effect } from "effect"
import assert from "node:assert/strict"
import { basename, resolve } from "node:path"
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

// The programs of the README, the guides and the recipes run, and print what their comments say. The Vitest
// recipe needs an app of its own, so .ci/guide.ts runs that.
import { execFile } from "node:child_process"
import { readFileSync } from "node:fs"
import { dirname, resolve } from "node:path"
import { promisify } from "node:util"
import { expect } from "vitest"
import { writeBlocks } from "./support/blocks.js"
import { Effect, MAJOR } from "./support/effect.js"
import { bundle } from "./support/script.js"
import { several, tempFolder } from "./support/servers.js"
import { slow, test } from "./support/test.js"

const PROGRAMS = { "README": 2, "docs/guide": 3, "docs/caching": 3, "docs/recipes": 10 }

for (const [page, count] of Object.entries(PROGRAMS)) {
  slow(test)(page, function*() {
    const [[cache, sessions], folder] = [yield* several(2, { udp: true }), yield* tempFolder]
    const env = { MEMCACHED_SERVERS: cache.address, SESSIONS_SERVERS: sessions.address }
    const programs = writeBlocks(`${page}.md`, MAJOR, resolve(`.cache/run-${MAJOR}/${page}`))
      .filter(({ file, needsVitest, prints }) => prints.length > 0 || (file.endsWith(".test.ts") && !needsVitest))
    expect(programs).toHaveLength(count)
    for (const { file, prints } of programs) {
      const { stdout } = yield* Effect.promise(async () => {
        await bundle(readFileSync(file, "utf8"), `${folder}/program.mjs`, dirname(file))
        return promisify(execFile)(process.execPath, [`${folder}/program.mjs`], { env, timeout: 20_000 })
      })
      if (prints.length === 0) expect(stdout, file).toMatch(/pass 1\b/)
      else expect(stdout.split("\n").filter((line) => line !== "" && !/WARN|^ +at /.test(line)), file).toEqual(prints)
    }
  })
}

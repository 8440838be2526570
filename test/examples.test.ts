import { execFile } from "node:child_process"
import { dirname } from "node:path"
import { promisify } from "node:util"
import { expect } from "vitest"
import { Effect } from "./support/effect.js"
import { hasMeta } from "./support/layers.js"
import { program } from "./support/programs.js"
import { addresses, memcached, several } from "./support/servers.js"
import { slow, test } from "./support/test.js"

const run = (example: string, env = {}) =>
  Effect.promise(async () => {
    const args = ["--import", "tsx", `examples/${example}.ts`]
    return (await promisify(execFile)(process.execPath, args, { env, timeout: 50_000 })).stdout
  })

const runOn = (count: number, example: string) =>
  Effect.flatMap(several(count), (servers) => run(example, { MEMCACHED_SERVERS: addresses(servers).join() }))

const laps = (output: string) => output.match(/NotStored\n.*redismemcached\n.*Exists\n.*stored\n/g)?.length

slow(test)("the tour runs in memory when there is no server", function*() {
  const output = yield* run("tour", { PATH: "/nonexistent" })
  expect([output, laps(output)]).toEqual([expect.stringContaining("Using the in-memory layer"), 1])
})

slow(test)("the tour starts a server if one is installed, and runs on every layer", function*() {
  const { env, path } = program("memcached")
  const output = yield* run("tour", { PATH: dirname(path), LD_LIBRARY_PATH: env.LD_LIBRARY_PATH })
  expect([output, laps(output)]).toEqual([expect.stringContaining("Using a throwaway memcached"), hasMeta ? 6 : 5])
})

slow(test)("the tour uses MEMCACHED_SERVERS, and says that UDP is off there", function*() {
  const server = yield* memcached()
  const output = yield* run("tour", { MEMCACHED_SERVERS: server.address })
  expect([output.match(/Not available/g)?.length, laps(output)]).toEqual(hasMeta ? [2, 4] : [3, 3])
  expect(yield* server.raw("get tutorials\r\n")).toContain("stored")
})

slow(test)("testing", function*() {
  expect(yield* run("testing")).toBe("The limit holds for a minute.\nAn outage blocks nobody.\n")
})

slow(test)("retries", function*() {
  expect(yield* runOn(1, "retries")).toMatch(/set was retried.*append was not retried.*The log is ab\./s)
})

slow(test)("group keys", function*() {
  expect(yield* runOn(3, "groupKeys")).toMatch(/is on [23] server.*all 30 lines are on 1 server/s)
})

slow(test)("a cached endpoint", function*() {
  expect(yield* runOn(1, "httpEndpoint")).toMatch(/"priceInCents":1999.*20 requests, 1 database query/s)
})

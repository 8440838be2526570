// Runs the programs in examples/, and checks their output.
import { execFile } from "node:child_process"
import { dirname } from "node:path"
import { promisify } from "node:util"
import { expect } from "vitest"
import { Cause, Effect } from "./support/effect.js"
import { hasMeta } from "./support/layers.js"
import { program } from "./support/programs.js"
import { memcached } from "./support/servers.js"
import { slow, test } from "./support/test.js"

const exec = promisify(execFile)

const run = (example: string, env = {}) =>
  Effect.promise(async () => {
    const args = ["--import", "tsx", `examples/${example}.ts`]
    return (await exec(process.execPath, args, { env, timeout: 50_000 })).stdout
  })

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

slow(test)("`npm run feed` runs the feed on throwaway servers", function*() {
  const { stdout } = yield* Effect.promise(() => exec("npm", ["run", "--silent", "feed"], { timeout: 50_000 }))
  expect(stdout.trimEnd().split("\n")).toEqual([
    expect.stringMatching(/^Two first posts at once: (said hello, joined|joined, said hello)$/),
    "Two more, and a trim: found a bug, wrote a note",
    "Status of ada: 6 characters",
    "Status of bob: 2000 characters",
    "Logged: Add Prepend Get Prepend Prepend Gets Cas Get",
    "Replayed on a new server, in the binary protocol: found a bug, wrote a note"
  ])
})

slow(test)("without a memcached, the feed fails and says what to install", function*() {
  const failure = yield* Effect.flip(Effect.sandbox(run("feed/main", { PATH: "/nonexistent" })))
  expect(Cause.squash(failure)).toMatchObject({ code: 1, stdout: expect.stringContaining("apt install memcached") })
})

slow(test)("a cached endpoint", function*() {
  const output = yield* run("httpEndpoint", { MEMCACHED_SERVERS: (yield* memcached()).address })
  expect(output).toMatch(/"priceInCents":1999.*20 requests, 1 database query/s)
})

// The real memcached 1.6.9, which is too old for the meta layer.
import { MemcachedAscii, MemcachedMeta, MemcachedUdp } from "effect-memcached"
import { delimiter } from "node:path"
import { expect, vi } from "vitest"
import { Effect, Option } from "../support/effect.js"
import { about, secondsOf } from "../support/lifetimes.js"
import { releases } from "../support/programs.js"
import { memcached } from "../support/servers.js"
import { fails, test } from "../support/test.js"

const old = Effect.suspend(() => {
  vi.stubEnv("PATH", releases["1.6.9"]().folder + delimiter + process.env.PATH)
  return Effect.ensuring(memcached({ udp: true }), Effect.sync(vi.unstubAllEnvs))
})

test("the real 1.6.9 gets no value over the meta layer", function*() {
  const server = yield* old
  const client = yield* MemcachedMeta.make({ servers: server.address })
  yield* server.raw("set other 0 0 1\r\nv\r\n")
  const { message } = yield* fails("ConnectionError", client.set("comment", "delete other"))
  expect(message).toMatch(/it is 1\.6\.9.*1\.6\.10.*MemcachedAscii/)
  expect(yield* client.get("other")).toEqual(Option.some("v"))
})

test("the real 1.6.9 tells an item's time to live", function*() {
  const server = yield* old
  yield* server.raw("set soon 0 100 1\r\nv\r\nset never 0 0 1\r\nv\r\n")
  for (const { make } of [MemcachedAscii, MemcachedMeta, MemcachedUdp]) {
    const client = yield* make({ servers: server.address, timeout: "10 seconds" })
    const found = yield* Effect.forEach(["soon", "never", "none"], (key) => client.timeToLive(key))
    expect(found.map(secondsOf)).toEqual([about(100), Infinity, undefined])
  }
})

// What only the in-memory layer does: the test clock, eviction, simulated servers and outages.
import { Codec, isRetryable, Memcached, MemcachedAscii, MemcachedCache, MemcachedMemory } from "effect-memcached"
import { expect, it } from "vitest"
import { Effect, Option, Stream, TestClock } from "./support/effect.js"
import { secondsOf } from "./support/lifetimes.js"
import { memcached } from "./support/servers.js"
import { fails, range, test, timeless, together } from "./support/test.js"

timeless("expires on the test clock, to the rounded-up second", () =>
  Effect.gen(function*() {
    const client = yield* MemcachedMemory.make()
    const present = Effect.map(client.getMany(["ttl", "date", "far", "never"]), (found) => [...found.keys()])
    yield* client.set("ttl", "v", { ttl: "1500 millis" })
    yield* client.set("date", "v", { expiresAt: new Date(60_000) })
    yield* client.set("far", "v", { ttl: "180 days" })
    yield* client.set("never", "v")
    for (const [time, left] of [[1999, 4], [2000, 3], [59_999, 3], [60_000, 2], [180 * 86_400_000, 1]]) {
      yield* TestClock.setTime(time)
      expect(yield* present).toHaveLength(left)
    }
    yield* client.flush({ delay: "10 seconds" })
    expect(yield* present).toEqual(["never"])
    yield* TestClock.adjust("10 seconds")
    yield* client.set("ttl", "after the flush")
    expect(yield* present).toEqual(["ttl"])
    yield* TestClock.setTime(Date.parse("2050-01-01"))
    yield* client.set("ttl", "after 2038", { ttl: "1 second" })
    expect(yield* present).toEqual(["ttl"])
  }))

timeless("tells the time to live on the test clock, in whole seconds", () =>
  Effect.gen(function*() {
    const client = yield* MemcachedMemory.make()
    yield* client.set("k", "v", { ttl: "10 seconds" })
    for (const [time, left] of [[0, 10], [999, 10], [1000, 9], [9999, 1], [10_000, undefined]]) {
      yield* TestClock.setTime(time)
      expect(secondsOf(yield* client.timeToLive("k"))).toBe(left)
    }
  }))

timeless("evicts the least recently used", () =>
  Effect.gen(function*() {
    const client = yield* MemcachedMemory.make({ maxBytes: 3 * 160 })
    const value = "v".repeat(100)
    yield* client.setMany({ a: value, b: value, c: value })
    yield* client.get("a")
    yield* client.set("d", value)
    expect([...(yield* client.getMany(["a", "b", "c", "d"])).keys()]).toEqual(["a", "c", "d"])
    yield* fails("ServerError", client.set("a", value.repeat(5)))
    expect(yield* client.get("a")).toEqual(Option.some(value))
  }))

timeless("with several servers, a forgotten group key shows", () =>
  Effect.gen(function*() {
    const client = yield* MemcachedMemory.make({ serverCount: 3 })
    const keys = range(100).map((i) => `k${i}`)
    yield* client.setMany(keys.map((key) => [key, "v"]), { groupKey: "user:1" })
    expect((yield* client.getMany(keys, { groupKey: "user:1" })).size).toBe(100)
    expect((yield* client.getMany(keys)).size).toBeLessThan(50)
    yield* client.set("other", "v", { groupKey: "user:2" })
    expect([[...(yield* client.version()).keys()], yield* Stream.runCount(client.keys())]).toEqual([[
      "memory-1",
      "memory-2",
      "memory-3"
    ], 101])
    yield* client.flush()
    expect(yield* Stream.runCount(client.keys())).toBe(0)
  }))

it("runs without the event loop, under a cache and a modify too", () => {
  const program = Effect.gen(function*() {
    const lookup = (key: string) => key === "bad" ? Effect.fail("no") : Effect.succeed(key)
    const cache = yield* MemcachedCache.make({ name: "c", codec: Codec.string, ttl: "1 hour", lookup })
    return [
      yield* cache.get("a"),
      yield* Effect.flip(cache.getMany(["b", "bad"])),
      yield* Memcached.modify("k", () => "v")
    ]
  })
  expect(Effect.runSync(Effect.provide(program, MemcachedMemory.layer()))).toEqual(["a", "no", "v"])
})

test("a server that is down fails every call as a refused connection does, and keeps its items", function*() {
  let down = false
  const memory = yield* MemcachedMemory.make({ isDown: () => down })
  yield* memory.set("k", "v")
  down = true
  const server = yield* memcached()
  yield* server.kill
  const real = yield* MemcachedAscii.make({ servers: server.address })
  const failuresOf = (client) =>
    Effect.forEach(
      [
        client.get("k"),
        client.prepend("k", "lost"),
        client.set("k", "lost", { noreply: true }),
        client.setMany({ k: "lost", other: "lost" }),
        client.increment("n", 1, { initial: 1 }),
        client.modify("k", () => "lost"),
        client.timeToLive("k"),
        client.delete("k"),
        client.flush(),
        client.stats(),
        Stream.runDrain(client.keys())
      ],
      (call) =>
        Effect.map(
          fails("ConnectionError", call),
          (error) => [error.operation, error.key, error.sent, isRetryable(error)]
        )
    )
  expect(yield* failuresOf(memory)).toEqual(yield* failuresOf(real))
  expect(yield* Effect.flip(memory.get("k"))).toMatchObject({ server: "memory", sent: false })
  down = false
  expect(yield* memory.getMany(["k", "other", "n"])).toEqual(new Map([["k", "v"]]))
})

test("the other servers go on, and a write that they got counts as sent", function*() {
  const down = new Set(["memory-2"])
  const client = yield* MemcachedMemory.make({ serverCount: 3, isDown: (server) => down.has(server) })
  const keys = range(100).map((i) => `k${i}`)
  const error = yield* fails("ConnectionError", client.setMany(keys.map((key) => [key, "v"])))
  expect(error).toMatchObject({ server: "memory-2", sent: true, elsewhere: true })
  const reachable = yield* together(100, (i) => Effect.isSuccess(client.get(keys[i])))
  const stored = keys.filter((_, i) => reachable[i])
  expect(stored.length).toSatisfy((count) => count > 40 && count < 90)
  expect([...(yield* client.getMany(keys, { partial: true })).keys()]).toEqual(stored)
  expect([...(yield* client.version({ partial: true })).keys()]).toEqual(["memory-1", "memory-3"])
  down.clear()
  expect([...(yield* client.getMany(keys)).keys()]).toEqual(stored)
})

test("an isDown that is no function, or that throws, gets a typed error", function*() {
  expect((yield* fails("InvalidArgument", MemcachedMemory.make({ isDown: true }))).argument).toBe("isDown")
  const client = yield* MemcachedMemory.make({ isDown: () => expect.fail("broken") })
  const error = yield* fails("ConnectionError", client.modify("k", () => "v"))
  expect([error.reason, isRetryable(error)]).toEqual(["isDown failed: broken", false])
  const promising = yield* MemcachedMemory.make({ isDown: async () => false })
  expect((yield* fails("ConnectionError", promising.get("k"))).reason).toBe("isDown must return a boolean")
})

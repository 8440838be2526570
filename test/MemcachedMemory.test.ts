import { MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { Effect, Option, TestClock } from "./support/effect.js"
import { fails, timeless } from "./support/test.js"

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

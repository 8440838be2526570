// The `retryAfter` option: after a failed lookup, every process serves the stale value for a while without retrying.
import { expect } from "vitest"
import { onOneServer, sourced } from "../support/caches.js"
import { Cause, Effect, onTestClock, TestClock } from "../support/effect.js"
import { onEveryLayer, range, test, together } from "../support/test.js"

const DOWN = { value: "new", hook: Effect.fail("down"), lookups: 0 }
const STALE = { staleFor: "1 hour" }

/** Two caches with a value that has just passed its ttl, and a source that is down. */
const expired = (options, another) =>
  Effect.gen(function*() {
    const { make, on, source } = sourced({ ttl: "1 minute", retryAfter: "10 seconds", ...options })
    const caches = [yield* make(), yield* on(another)]
    yield* caches[0].get("k")
    yield* TestClock.adjust("1 minute")
    const readOften = Effect.forEach(
      range(20),
      (i) => i % 4 < 2 ? caches[i % 2].get("k") : Effect.map(caches[i % 2].getMany(["k"]), (found) => found.get("k"))
    )
    return { caches, source: Object.assign(source, DOWN), values: Effect.map(readOften, (all) => [...new Set(all)]) }
  })

onEveryLayer((test) => {
  const timeless = (name: string, body) =>
    test(name, function*({ another }) {
      yield* onTestClock(Effect.gen(() => body(another)))
    })

  timeless("a source that is down is asked once in each retryAfter, by all processes together", function*(another) {
    const { source, values } = yield* expired({ staleIfError: "1 hour" }, another)
    for (const [pause, lookups] of [[0, 1], [9999, 1], [1, 2], [10_000, 3]]) {
      yield* TestClock.adjust(pause)
      expect([yield* values, source.lookups]).toEqual([["old"], lookups])
    }
    source.hook = Effect.void
    yield* TestClock.adjust("10 seconds")
    expect([yield* values, source.lookups]).toEqual([["new"], 4])
  })

  timeless("without it, every read asks", function*(another) {
    const { source, values } = yield* expired({ staleIfError: "1 hour", retryAfter: undefined }, another)
    expect([yield* values, source.lookups]).toEqual([["old"], 20])
  })

  timeless("it serves no value that is past its time, or invalidated, and holds no refresh back", function*(another) {
    const { caches: [cache], source } = yield* expired({ staleIfError: "5 seconds" }, another)
    expect([yield* cache.get("k"), yield* Effect.flip(cache.refresh("k")), source.lookups]).toEqual(["old", "down", 2])
    yield* TestClock.adjust("5 seconds")
    expect(yield* Effect.flip(cache.get("k"))).toBe("down")
    yield* Effect.andThen(cache.set("k", "set"), TestClock.adjust("1 minute"))
    expect(yield* cache.get("k")).toBe("set")
    yield* cache.invalidate("k")
    expect(yield* Effect.flip(cache.get("k"))).toBe("down")
  })

  timeless("after a defect, staleFor serves the stale value, and staleIfError does not", function*(another) {
    for (const [options, expected] of [[STALE, "old"], [{ name: "other", staleIfError: "1 hour" }, "bug"]]) {
      const { caches, source } = yield* expired(options, another)
      source.hook = Effect.die("bug")
      const read = (cache) => Effect.matchCause(cache.get("k"), { onFailure: Cause.squash, onSuccess: String })
      expect(yield* Effect.forEach(caches, read)).toEqual(["bug", expected])
    }
  })
})

test("background refreshes pause too", function*() {
  const { on, source } = sourced({ ...STALE, ttl: "0 millis", refresh: "background", retryAfter: "1 hour" })
  const caches = yield* onOneServer(2, on)
  yield* caches[0].get("k")
  Object.assign(source, DOWN)
  yield* Effect.forEach(range(100), (i) => Effect.delay(caches[i % 2].get("k"), 1))
  expect(source.lookups).toBe(1)
})

test("processes that wait for the failing lookup do not try for themselves", function*() {
  const { on, source } = sourced({ ttl: "0 millis", staleIfError: "1 hour", retryAfter: "1 hour" })
  const caches = yield* onOneServer(10, on)
  yield* caches[0].get("k")
  Object.assign(source, DOWN, { hook: Effect.delay(DOWN.hook, 200) })
  expect([new Set(yield* together(200, (i) => caches[i % 10].get("k"))), source.lookups]).toEqual([new Set(["old"]), 1])
})

test("a lookup that fails only after lockFor starts the pause too", function*() {
  const { on, source } = sourced({
    ttl: "0 millis",
    staleIfError: "1 hour",
    retryAfter: "1 hour",
    lockFor: "20 millis"
  })
  const caches = yield* onOneServer(2, on)
  yield* caches[0].get("k")
  Object.assign(source, DOWN, { hook: Effect.delay(DOWN.hook, 500) })
  expect([yield* Effect.forEach(caches, (cache) => cache.get("k")), source.lookups]).toEqual([["old", "old"], 1])
})

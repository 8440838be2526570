// Lookups that use a cache, and refreshes that no caller waits for.
import { MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { counting, onOneServer, promptly, realUntil } from "../support/caches.js"
import { Context, Deferred, Effect, Fiber, forkDetached, Option } from "../support/effect.js"
import { onEveryLayer, range, slow, test, together, until } from "../support/test.js"

/** A cache in which the lookup of key n gets n - step, for each of `steps`. The lookup of key 0 runs `last`. */
const chained = (steps: Array<number>, last = Effect.void) => {
  const chain = { cache: undefined }
  const { lookups, on } = counting((_, key) => {
    const before = steps.map((step) => Number(key) - step).filter((n) => n >= 0)
    const gets = Effect.forEach(before, (n) => chain.cache.get(`${n}`), { concurrency: steps.length })
    return Effect.as(key === "0" ? last : gets, key)
  }, { lockFor: "1 minute", concurrency: 100_000 })
  return { lookups, on: (client) => Effect.tap(on(client), (cache) => Effect.sync(() => chain.cache = cache)) }
}

slow(test)("a chain of 5,000 lookups, slow enough to be inspected, runs each once", function*() {
  const { lookups, on } = chained([1], Effect.sleep(700))
  const [cache] = yield* onOneServer(1, on)
  expect([yield* cache.get("4999"), lookups.count]).toEqual(["4999", 5000])
})

slow(test)("so do lookups that all start at once, and each get the two before", function*() {
  const { lookups, on } = chained([1, 2], Effect.sleep(1500))
  const [cache] = yield* onOneServer(1, on)
  expect([(yield* cache.getMany(range(5000).map(String))).size, lookups.count]).toEqual([5000, 5000])
})

slow(test)("a chain of 20,000 needs no deep stack, to finish or to be interrupted", function*() {
  const finishing = yield* chained([1]).on(MemcachedMemory.make())
  expect(yield* finishing.get("19999")).toBe("19999")
  const reached = yield* Deferred.make()
  let interrupted = false
  const hang = Effect.onInterrupt(Effect.never, () => Effect.sync(() => interrupted = true))
  const hanging = yield* chained([1], Effect.andThen(Deferred.succeed(reached, undefined), hang)).on(
    MemcachedMemory.make()
  )
  yield* Effect.raceFirst(hanging.get("19999"), Effect.delay(Deferred.await(reached), 1))
  yield* until(() => interrupted)
})

test("in memory, lookups that nest, yield or fork need no event loop", function*() {
  expect(Effect.runSync((yield* chained([1]).on(MemcachedMemory.make())).get("100"))).toBe("100")
  const lookup = (key) => Effect.flatMap(forkDetached(Effect.succeed(key)), Fiber.join)
  const lookupMany = (keys) => Effect.forEach(keys, (key) => Effect.succeed([key, key]))
  const cache = yield* counting(undefined, { lookup, lookupMany }).on(MemcachedMemory.make())
  expect(Effect.runSync(Effect.all([cache.get("k"), cache.getMany(range(5000).map(String))]))).toMatchObject(["k", {
    size: 5000
  }])
})

onEveryLayer((test) => {
  test("two lookups that each fork a get of the other run once", function*({ another }) {
    for (const second of [undefined, another]) {
      const caches = []
      const lookup = (_, key) =>
        Effect.andThen(
          forkDetached(caches[+(key === "a")].get(key === "a" ? "b" : "a")),
          Effect.delay(Effect.succeed(key), 300)
        )
      const { lookups, make, on } = counting(lookup, { name: `${second === undefined}` })
      caches.push(yield* make)
      caches.push(second === undefined ? caches[0] : yield* on(second))
      expect(yield* together(2, (i) => caches[i].get("ab"[i]))).toEqual(["a", "b"])
      yield* Effect.sleep(200)
      expect(lookups.count).toBe(2)
    }
  })

  test("a cycle through fibers that the lookups wait for is broken, once", function*() {
    const Depth = Context.GenericTag("depth")
    const next = (key) => Effect.provideService(cache.get(`${(Number(key) + 1) % 5}`), Depth, 1)
    const { lookups, make } = counting((_, key) =>
      Effect.flatMap(
        Effect.serviceOption(Depth),
        (depth) => Option.isSome(depth) ? Effect.succeed(key) : Effect.delay(Effect.timeout(next(key), "1 hour"), 200)
      ), { lockFor: "10 minutes" })
    const cache = yield* make
    yield* Effect.timeout(together(5, (i) => cache.get(`${i}`)), "8 seconds")
    expect(lookups.count).toBe(6)
  })

  const background = { ttl: "0 seconds", staleFor: "1 hour", refresh: "background" }

  test("of background refreshes that hang, at most two run for a key", function*() {
    const { lookups, make } = counting(() => Effect.never, { ...background, lockFor: "50 millis" })
    const cache = yield* make
    yield* cache.set("k", "old")
    for (const _ of range(100)) expect(yield* Effect.delay(promptly(cache.get("k")), 10)).toBe("old")
    expect(lookups.count).toBe(2)
  })

  test("background refreshes share one concurrency, and all get a permit", function*() {
    const latch = yield* Deferred.make()
    const { lookups, make } = counting(() => Effect.as(Deferred.await(latch), "new"), { ...background, concurrency: 5 })
    const cache = yield* make
    const keys = range(500).map(String)
    yield* Effect.forEach(keys, (key) => cache.set(key, "old"), { concurrency: 20 })
    for (const key of keys.slice(50)) yield* cache.get(key)
    yield* cache.getMany(keys.slice(0, 50))
    yield* Effect.sleep(100)
    expect(lookups.count).toBe(5)
    yield* Deferred.succeed(latch, undefined)
    yield* realUntil(() => lookups.count === 500)
  })
})

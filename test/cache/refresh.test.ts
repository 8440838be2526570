// The cache's `refresh` method, alone and in races with reads, writes and other refreshes.
import { Memcached, MemcachedAscii, MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { onOneServer, promptly, realUntil, sourced } from "../support/caches.js"
import { Effect, Option } from "../support/effect.js"
import { proxy } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { memcached } from "../support/servers.js"
import { eventually, onEveryLayer, test, together } from "../support/test.js"

const LOCAL = { local: { capacity: 10, ttl: "1 hour" } }

onEveryLayer((test) => {
  test("readers get the old value during a refresh, and the new one once it has returned", function*({ another }) {
    const { holding, make, on, source } = sourced()
    const caches = [yield* make(LOCAL), yield* on(another)]
    const readAll = Effect.map(together(40, (i) => promptly(caches[i % 2].get("k"))), (values) => [...new Set(values)])
    expect(yield* caches[1].refresh("k")).toBe("old")
    source.value = "new"
    const finish = yield* holding(caches[0].refresh("k"))
    expect(yield* readAll).toEqual(["old"])
    expect([yield* finish, yield* readAll, source.lookups]).toEqual(["new", ["new"], 2])
  })

  test("the old value stays if the lookup fails or is interrupted, and the caller gets the failure", function*() {
    const { make, source } = sourced({ staleIfError: "1 hour" })
    const cache = yield* make()
    yield* cache.get("k")
    Object.assign(source, { value: "new", hook: Effect.fail("down") })
    expect(yield* Effect.flip(cache.refresh("k"))).toBe("down")
    source.hook = Effect.never
    yield* Effect.timeoutOption(cache.refresh("k"), 100)
    expect(yield* promptly(cache.get("k"))).toBe("old")
  })

  for (const earlier of ["get", "refresh"]) {
    test(`it neither waits for an earlier ${earlier}, nor is overwritten by it`, function*({ another }) {
      for (const [key, isLast] of [["a", true], ["b", false]]) {
        const { holding, make, on, source } = sourced({ lockFor: "10 minutes" })
        const caches = [yield* make(), yield* on(another)]
        const finishEarlier = yield* holding(caches[0][earlier](key))
        source.value = "new"
        const finish = yield* holding(caches[isLast ? 0 : 1].refresh(key))
        yield* Effect.all(isLast ? [finishEarlier, finish] : [finish, finishEarlier])
        expect([yield* caches[0].get(key), source.lookups]).toEqual(["new", isLast ? 3 : 2])
      }
    })
  }

  test("a later refresh that fails, or is interrupted, takes nothing from an earlier one", function*({ another }) {
    const { holding, make, on, source } = sourced()
    const caches = [yield* make(), yield* on(another)]
    for (const [i, hook] of [Effect.fail("down"), Effect.never, Effect.never, Effect.fail("down")].entries()) {
      yield* caches[0].set("k", "old")
      source.value = "new"
      const finish = yield* holding(caches[0].refresh("k"))
      source.hook = hook
      yield* Effect.ignore(Effect.timeout(caches[i % 2].refresh("k"), 100))
      expect([yield* finish, yield* caches[1].getOption("k")]).toEqual(["new", Option.some("new")])
    }
  })

  test("an old value that all but fills an item stays too, and is replaced", function*() {
    const { make, source } = sourced()
    const cache = yield* make()
    let old = "x".repeat(1024)
    while (!(yield* Effect.isSuccess(cache.set("k", old)))) old = old.slice(10)
    source.hook = Effect.fail("down")
    expect([yield* Effect.flip(cache.refresh("k")), yield* cache.getOption("k")]).toEqual(["down", Option.some(old)])
    Object.assign(source, { value: "new", hook: Effect.void })
    expect([yield* cache.refresh("k"), yield* cache.get("k")]).toEqual(["new", "new"])
  }, { maxItemSize: 1024 })

  test("a write that comes during it wins", function*() {
    const { holding, make } = sourced(LOCAL)
    const cache = yield* make()
    for (
      const [write, expected] of [[cache.set("k", "set"), Option.some("set")], [cache.invalidate("k"), Option.none()]]
    ) {
      const finish = yield* holding(cache.refresh("k"))
      expect(yield* Effect.andThen(write, finish)).toBe("old")
      expect(yield* cache.getOption("k")).toEqual(expected)
    }
  })

  test("a value that cannot be stored takes the old one away", function*({ another }) {
    const { make, on, source } = sourced()
    const [cache, other] = [yield* make(), yield* on(another)]
    for (const unfit of ["x".repeat(2 ** 20), 7]) {
      yield* cache.set("k", "old")
      source.value = unfit
      expect(yield* cache.refresh("k")).toBe(unfit)
      expect(yield* other.getOption("k")).toEqual(Option.none())
    }
  })

  test("an isolated caller's refresh stores nothing", function*() {
    const { make, source } = sourced({ isolated: Effect.succeed(true) })
    const cache = yield* make()
    yield* cache.set("k", "old")
    source.value = "uncommitted"
    expect([yield* cache.refresh("k"), yield* cache.get("k")]).toEqual(["uncommitted", "old"])
  })
})

test("refreshes that come together share a lookup, and none returns before its value is stored", function*() {
  const { make, source } = sourced()
  const slowStores = Memcached.intercept((command, next) =>
    Effect.delay(next(command), command._tag === "Cas" ? 50 : 0)
  )
  const cache = yield* make().pipe(Effect.provide(slowStores), Effect.provide(MemcachedMemory.layer()))
  yield* cache.get("k")
  source.value = "new"
  const seen = yield* together(100, () => Effect.andThen(cache.refresh("k"), cache.get("k")))
  expect([new Set(seen), source.lookups]).toEqual([new Set(["new"]), 2])
})

test("refreshes from 20 processes at once all look up now, and one is stored", function*() {
  const { on, source } = sourced()
  const caches = yield* onOneServer(20, on)
  yield* caches[0].get("k")
  Object.assign(source, { value: "new", hook: realUntil(() => source.lookups > 20) })
  expect(new Set(yield* together(20, (i) => caches[i].refresh("k")))).toEqual(new Set(["new"]))
  expect(yield* caches[0].getOption("k")).toEqual(Option.some("new"))
})

test("a refresh that looks up again joins none that is bound to lose as well", function*() {
  const { holding, on, source } = sourced()
  const [cache, other] = yield* onOneServer(2, on)
  const finishOlder = yield* holding(other.refresh("k"))
  source.value = "new"
  const [finish, finishLater] = [yield* holding(cache.refresh("k")), yield* holding(cache.refresh("k"))]
  yield* finishOlder
  expect([yield* promptly(finish), yield* other.getOption("k")]).toEqual(["new", Option.some("new")])
  yield* finishLater
})

test("however refreshes overlap, a read after one gives nothing from before it", function*() {
  const { on, source } = sourced()
  const caches = yield* onOneServer(3, on)
  const { below } = seeded(1)
  yield* caches[0].set("k", "0")
  source.hook = Effect.suspend(() => Effect.sleep(below(100)))
  const refresh = (i: number) =>
    Effect.gen(function*() {
      const minVersion = Number(source.value = `${(Number(source.value) || 0) + 1}`)
      yield* caches[i % 3].refresh("k")
      expect(Number(yield* Effect.flatten(caches[below(3)].getOption("k")))).toBeGreaterThanOrEqual(minVersion)
    })
  yield* together(60, (i) => Effect.delay(refresh(i), 15 * i))
  expect(source.lookups).toBeLessThanOrEqual(120)
})

test("a refresh in an outage gives its value, and the old one goes when the server is back", function*() {
  const server = yield* memcached()
  const wire = yield* proxy(server)
  const { on, source } = sourced()
  const cache = yield* on(MemcachedAscii.make({ servers: wire.address, timeout: "500 millis" }))
  const other = yield* on(MemcachedAscii.make({ servers: server.address }))
  yield* other.get("k")
  source.value = "new"
  wire.faults.silent = true
  expect(yield* cache.refresh("k")).toBe("new")
  wire.faults.silent = false
  wire.reset()
  yield* eventually(Effect.filterOrFail(other.get("k"), (value) => value === "new"), 15_000)
})

// The options of `MemcachedCache.make`, and the services and lifetime of a lookup.
import { Codec, Memcached, MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { counting, gated, realUntil } from "../support/caches.js"
import {
  Context,
  Deferred,
  Effect,
  Exit,
  Fiber,
  onTestClock,
  Option,
  Schema,
  Scope,
  TestClock
} from "../support/effect.js"
import { script } from "../support/script.js"
import { memcached } from "../support/servers.js"
import { fails, logged, onEveryLayer, range, test, together, until } from "../support/test.js"

const DOWN = { _tag: "Down" }

onEveryLayer((test) => {
  const timeless = (name: string, body) => test(name, function*(given) {
    yield* onTestClock(Effect.gen(() => body(given)))
  })

  test("key: equal keys share an entry, whatever the order of their fields, and different ones never do", function*() {
    const key = Schema.Union(Schema.String, Schema.Number, Schema.Struct({ id: Schema.Number, tags: Schema.Unknown }))
    const { lookups, make } = counting(undefined, { key })
    const cache = yield* make
    const [one, same] = [{ id: 1, tags: { a: 1, b: [2] } }, { tags: { b: [2], a: 1 }, id: 1 }]
    const keys = [one, same, 1, "1", "\u00001", { id: 1, tags: { a: "1", b: [2] } }]
    const values = yield* cache.getMany(keys)
    expect([values.get(one) === values.get(same), new Set(values.values()).size, lookups.count]).toEqual([true, 5, 5])
    expect(yield* (yield* counting().make).get("1")).toBe(values.get("1"))
    yield* cache.invalidate(same)
    expect(yield* cache.get(one)).toBe("v6")
    // JSON would serialize both Maps as {}.
    const ambiguous = [new Map([[1, 1]]), new Map([[2, 2]])].map((tags) => ({ id: 1, tags }))
    expect(yield* logged(Effect.forEach(ambiguous, (key) => cache.get(key)))).toMatchObject({
      value: ["v7", "v8"],
      log: expect.stringContaining("Invalid key")
    })
    yield* fails("InvalidArgument", cache.set(true, "v"))
  })

  test("lookupMany: one call for all the misses, and lookup for what it leaves out", function*() {
    const calls = []
    const lookupMany = (keys) =>
      Effect.suspend(() => {
        calls.push(keys.map(({ id }) => id))
        const pairs = [...keys.filter(({ id }) => id !== 7), { id: 5000 }].map(({ id }) => [{ id }, `many${id}`])
        return keys.some(({ id }) => id < 0)
          ? Effect.fail(DOWN)
          : Effect.succeed(calls.length % 2 ? new Map(pairs) : pairs.values())
      })
    const { lookups, make } = counting((_, { id }) => Effect.succeed(`one${id}`), {
      key: Schema.Struct({ id: Schema.Number }),
      lookupMany
    })
    const cache = yield* make
    const getMany = (ids) => Effect.map(cache.getMany(ids.map((id) => ({ id }))), (values) => [...values.values()])
    for (const count of [3, 1000, 1000]) {
      expect(yield* getMany(range(count))).toEqual(range(count).map((id) => id === 7 ? "one7" : `many${id}`))
    }
    expect([calls, lookups.count]).toEqual([[range(3), range(1000).slice(3)], 1])
    yield* fails("Down", getMany([-1, 5000]))
    expect(yield* Effect.timeout(cache.get({ id: 5000 }), "1 second")).toBe("one5000")
  })

  timeless("ttl: a function gives each value its own life", function*() {
    const ttl = (value: string, key: string) => key === "broken" ? 60 : value === "" ? "5 seconds" : "1 hour"
    const { lookups, make } = counting((_, key) => Effect.succeed(key === "none" ? "" : key), { ttl })
    const cache = yield* make
    yield* cache.getMany(["a", "none"])
    yield* cache.set("b", "")
    yield* TestClock.adjust("6 seconds")
    expect([...(yield* cache.getMany(["a", "none", "b"])).values(), lookups.count]).toEqual(["a", "", "b", 4])
    expect(yield* logged(cache.get("broken"))).toMatchObject({
      value: "broken",
      log: expect.stringContaining("Invalid ttl")
    })
    yield* fails("InvalidArgument", cache.set("broken", "v"))
  })

  timeless(
    "staleIfError: a failed lookup is answered with the stale value, for so long and no longer",
    function*({ another }) {
      let up = true
      const { make, on } = counting((n) => up ? Effect.succeed(`v${n}`) : Effect.fail(DOWN), { staleIfError: "1 hour" })
      const caches = [yield* make, yield* on(another)]
      yield* caches[0].get("k")
      yield* TestClock.adjust("2 minutes")
      expect(yield* caches[0].get("k")).toBe("v2")
      up = false
      yield* caches[0].set("gone", "v")
      yield* caches[0].invalidate("gone")
      for (const _ of range(2)) {
        yield* TestClock.adjust("25 minutes")
        const { log, value } = yield* logged(
          together(
            50,
            (i) => i % 3 ? caches[i % 2].get("k") : Effect.map(caches[i % 2].getMany(["k"]), (all) => all.get("k"))
          )
        )
        expect([new Set(value), log]).toEqual([
          new Set(["v2"]),
          _ === 0 ? expect.stringContaining("serves an old value") : log
        ])
      }
      yield* fails("Down", caches[0].get("gone"))
      yield* TestClock.adjust("12 minutes")
      yield* fails("Down", caches[1].get("k"))
    }
  )

  timeless("refresh: in the background nobody waits, and a failure is logged and tried again", function*({ another }) {
    const latch = yield* Deferred.make()
    const answers = [Effect.succeed("v1"), Effect.fail(DOWN), Effect.as(Deferred.await(latch), "v3")]
    const { lookups, make, on } = counting((n) => answers[n - 1], { staleFor: "1 hour", refresh: "background" })
    const { lines, value: caches } = yield* logged(Effect.all([make, on(another)]))
    yield* caches[0].get("k")
    yield* TestClock.adjust("2 minutes")
    expect(yield* caches[0].get("k")).toBe("v1")
    yield* realUntil(() => lines.some((line) => line.includes("lookup failed")))
    expect(new Set(yield* together(500, (i) => caches[i % 2].get("k")))).toEqual(new Set(["v1"]))
    yield* realUntil(() => lookups.count === 3)
    yield* Deferred.succeed(latch, undefined)
    yield* Effect.repeat(Effect.andThen(realUntil(() => true), caches[1].get("k")), {
      until: (value) => value === "v3"
    })
    expect(lookups.count).toBe(3)
  })

  timeless("local: its own writes show at once, and those of others within its ttl", function*({ another }) {
    const { make, on } = counting(undefined, { local: { capacity: 10, ttl: "5 seconds" } })
    const [cache, remote] = [yield* make, yield* on(another)]
    expect([yield* cache.get("k"), yield* remote.get("k")]).toEqual(["v1", "v1"])
    yield* remote.set("k", "set")
    yield* TestClock.adjust("4 seconds")
    expect([yield* remote.get("k"), yield* cache.get("k"), (yield* cache.getMany(["k"])).get("k")]).toEqual([
      "set",
      "v1",
      "v1"
    ])
    yield* TestClock.adjust("1 second")
    expect(yield* cache.get("k")).toBe("set")
    yield* cache.invalidate("k")
    expect(yield* cache.get("k")).toBe("v2")
    // A local entry never outlives the value's own ttl.
    yield* TestClock.adjust("58 seconds")
    yield* cache.get("k")
    yield* TestClock.adjust("2 seconds")
    expect(yield* cache.get("k")).toBe("v3")
  })

  test("local: it keeps the most recently used, and no more", function*() {
    const { lookups, make } = counting((_, key) => Effect.succeed(key), { local: { capacity: 100, ttl: "1 hour" } })
    const cache = yield* make
    for (const start of range(20)) yield* cache.getMany(["hot", ...range(50).map((i) => `${50 * start + i}`)])
    yield* Memcached.flush()
    yield* cache.getMany(["hot", ...range(99).map((i) => `${901 + i}`)])
    expect(lookups.count).toBe(1001)
    yield* cache.getMany(range(901).map(String))
    expect(lookups.count).toBe(1902)
  })

  test("local: a read from before its own write does not bring the old value back", function*() {
    for (const others of [0, 10]) {
      const { lookups, make, open } = yield* gated(1, { name: `${others}`, local: { capacity: 2, ttl: "1 hour" } })
      const cache = yield* make
      const early = yield* Effect.fork(cache.get("k"))
      yield* until(() => lookups.count === 1)
      yield* Effect.forEach(["k", ...range(others).map(String)], (key) => cache.set(key, "set"))
      yield* Effect.andThen(open, Fiber.join(early))
      expect(yield* cache.get("k")).toBe("set")
    }
  })

  test("a lookup sees its caller's services first, and then those of make", function*() {
    const [Who, Db] = [Context.GenericTag("who"), Context.GenericTag("db")]
    const making = counting(() => Effect.map(Effect.all([Who, Db]), (names) => names.join())).make
    const cache = yield* making.pipe(Effect.provideService(Who, "maker"), Effect.provideService(Db, "db"))
    expect([yield* cache.get("a"), yield* Effect.provideService(cache.get("b"), Who, "caller")]).toEqual([
      "maker,db",
      "caller,db"
    ])
  })

  test("a background refresh ends with its layer, and releases its lease", function*({ connect, server }) {
    let interrupted = false
    const hang = Effect.onInterrupt(Effect.never, () => Effect.sync(() => interrupted = true))
    const { lookups, on } = counting((n) => n === 2 ? hang : Effect.succeed(`v${n}`), {
      ttl: "0 seconds",
      staleFor: "1 hour",
      refresh: "background"
    })
    const scope = yield* Scope.make()
    const cache = yield* on(Scope.extend(connect(), scope))
    yield* Effect.repeatN(cache.get("k"), 1)
    yield* until(() => lookups.count === 2)
    yield* Scope.close(scope, Exit.void)
    expect(interrupted).toBe(true)
    if (server) {
      expect(yield* (yield* counting(() => Effect.succeed("next"), { staleFor: "1 hour" }).make).get("k")).toBe("next")
    }
  })

  test("through an interceptor it works the same", function*() {
    const tags = []
    const { lookups, make } = counting()
    const reads = Effect.flatMap(
      make,
      (cache) => Effect.all([cache.get("a"), cache.getMany(["a", "b"]), Codec.get(Codec.string, "none")])
    )
    const values = yield* Effect.provide(
      reads,
      Memcached.intercept((command, next) => (tags.push(command._tag), next(command)))
    )
    expect([values, lookups.count]).toEqual([["v1", new Map([["a", "v1"], ["b", "v2"]]), Option.none()], 2])
    expect(tags.join(" ")).toBe("Gets Add Gets Cas GetsMany Add Gets Cas Gets")
  })
})

test("a background refresh keeps no process alive", function*() {
  const start = yield* script(`
    const runtime = ManagedRuntime.make(MemcachedAscii.layer({ servers: process.argv[2] }))
    let calls = 0
    const lookup = () => Effect.promise(() => calls++ === 0 ? Promise.resolve("v1") : new Promise(() => {}))
    const options = { name: "c", codec: Codec.string, ttl: "0 seconds", staleFor: "1 hour", lockFor: "10 minutes", refresh: "background", lookup }
    const cache = await runtime.runPromise(MemcachedCache.make(options))
    for (const _ of [1, 2]) await runtime.runPromise(cache.get("k"))
    process.on("exit", () => console.log(">", calls))`)
  const { exitCode, lines } = yield* start((yield* memcached()).address)
  expect([yield* Effect.timeout(exitCode, "20 seconds"), lines]).toEqual([0, ["2"]])
})

test("a stale value too large to go into a lease is still refreshed", function*() {
  const value = "v".repeat(1024 - 59 - 4 - 14 - 14)
  const { lookups, on } = counting(() => Effect.succeed(value), { ttl: "0 seconds", staleFor: "1 hour" })
  const cache = yield* on(MemcachedMemory.make({ maxItemSize: 1024 }))
  expect([yield* logged(Effect.repeatN(cache.get("k"), 2)), lookups.count]).toMatchObject([{ value, log: "" }, 3])
})

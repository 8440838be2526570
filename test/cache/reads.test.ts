// The cache's basics: read-through, single-flight, writes during a lookup, and falling back to the lookup.
import { Codec, Memcached, MemcachedAscii, MemcachedMemory } from "effect-memcached"
import { describe, expect } from "vitest"
import { primaryKeysOf } from "../../src/internal/cache/entry/itemKeys.js"
import { counting, gated } from "../support/caches.js"
import { Effect, Fiber, onTestClock, Option, Schema, TestClock } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { proxy } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { fails, logged, onEveryLayer, range, test, together, until } from "../support/test.js"

onEveryLayer((test) => {
  test("reads through, under any text as a key", function*() {
    const { lookups, make } = counting((_, key) => Effect.succeed(key), { codec: Codec.json(Schema.String) })
    const cache = yield* make
    const keys = ["", "a b", "a%20b", "\r\n", "\ud800", "é".repeat(200), `${"é".repeat(200)}!`]
    expect(yield* cache.get("a b")).toBe("a b")
    for (const _ of [1, 2]) expect([...yield* cache.getMany([...keys, ""])]).toEqual(keys.map((key) => [key, key]))
    expect(lookups.count).toBe(keys.length)
    yield* cache.set("a b", "set")
    expect(yield* cache.get("a b")).toBe("set")
    yield* cache.invalidate("a b")
    expect(yield* cache.get("a b")).toBe("a b")
    expect(yield* (yield* counting(undefined, { name: "other" }).make).get("a b")).toBe("v1")
  }, { keyPrefix: "p".repeat(100) })

  test("400 fibers on 8 clients cause one lookup", function*({ another }) {
    const { lookups, on } = counting((n) => Effect.delay(Effect.succeed(`v${n}`), 100))
    const caches = yield* together(8, () => on(another))
    expect(new Set(yield* together(400, (i) => caches[i % 8].get("k")))).toEqual(new Set(["v1"]))
    expect(lookups.count).toBe(1)
  })

  test("a failure is not cached", function*() {
    const cache = yield* counting((n) => n === 1 ? Effect.fail({ _tag: "Down" }) : Effect.succeed("up")).make
    yield* fails("Down", cache.get("k"))
    expect(yield* Effect.timeout(cache.get("k"), "1 second")).toBe("up")
  })

  test("another takes over from a holder that is interrupted, or dies", function*({ another }) {
    for (const [key, ending] of [["a", Effect.never], ["b", Effect.delay(Effect.die("bug"), 100)]]) {
      const { lookups, make, on } = counting((n) => n === 1 ? ending : Effect.succeed(`v${n}`))
      const caches = [yield* make, yield* on(another)]
      const holder = yield* Effect.fork(Effect.exit(caches[0].get(key)))
      yield* until(() => lookups.count === 1)
      const others = yield* Effect.fork(together(20, (i) => caches[i % 2].get(key)))
      yield* Effect.delay(Fiber.interrupt(holder), 150)
      // A lease that is not released blocks the others for two seconds.
      expect(new Set(yield* Effect.timeout(Fiber.join(others), "1 second"))).toEqual(new Set(["v2"]))
    }
  })

  test("an invalidate or a set during a slow lookup wins", function*({ another }) {
    for (const [key, expected] of [["invalidate", "v2"], ["set", "set"]]) {
      const { lookups, make, on, open } = yield* gated(1)
      const [cache, remote] = [yield* make, yield* on(another)]
      const slow = yield* Effect.fork(cache.get(key))
      yield* until(() => lookups.count === 1)
      yield* remote[key](key, "set")
      // Not even a get in the slow lookup's own process waits for it.
      expect(yield* cache.get(key)).toBe(expected)
      yield* open
      expect([yield* Fiber.join(slow), yield* cache.get(key), yield* remote.get(key)]).toEqual([
        "v1",
        expected,
        expected
      ])
    }
  })

  test("a stale value is served while one caller refreshes it, but not for ever", function*({ another }) {
    const { lookups, make, on, open } = yield* gated(2, { staleFor: "1 minute" })
    const caches = [yield* make, yield* on(another)]
    yield* Effect.gen(function*() {
      yield* caches[0].get("k")
      yield* TestClock.adjust("61 seconds")
      const refresher = yield* Effect.fork(caches[0].get("k"))
      while (lookups.count < 2) yield* Effect.promise(() => new Promise(setImmediate))
      expect(new Set(yield* together(50, (i) => caches[i % 2].get("k")))).toEqual(new Set(["v1"]))
      yield* open
      expect([yield* Fiber.join(refresher), yield* caches[1].get("k"), lookups.count]).toEqual(["v2", "v2", 2])
      yield* TestClock.adjust("2 minutes")
      expect(new Set(yield* together(50, (i) => caches[i % 2].get("k")))).toEqual(new Set(["v3"]))
    }).pipe(onTestClock)
  })

  test("an entry that no longer decodes is logged and replaced", function*() {
    yield* (yield* counting().make).get("codec")
    yield* Memcached.set(primaryKeysOf("test")("junk"), "junk")
    yield* Memcached.set(primaryKeysOf("test")("future"), Uint8Array.of(2, ...range(20)), { flags: 512 })
    const cache = yield* counting((n) => Effect.succeed(n), { codec: Codec.json(Schema.Number) }).make
    for (const [index, key] of ["codec", "junk", "future"].entries()) {
      expect(yield* logged(cache.get(key))).toMatchObject({
        value: index + 1,
        log: expect.stringContaining("does not decode")
      })
      expect(yield* logged(cache.get(key))).toMatchObject({ value: index + 1, log: "" })
    }
  })

  test("a value too large to store is logged and returned, and leaves no older one", function*() {
    const large = "v".repeat(2000)
    const cache = yield* counting(() => Effect.succeed(large)).make
    yield* cache.set("k", "old")
    yield* fails("ValueTooLarge", cache.set("k", large))
    for (const _ of [1, 2]) {
      expect(yield* logged(cache.get("k"))).toMatchObject({
        value: large,
        log: expect.stringContaining("over the limit")
      })
    }
  }, { maxItemSize: 1024 })
})

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("with the server down, gets fall through together and invalidate fails", function*() {
    const server = yield* memcached({ udp })
    const { lookups, on } = counting((_, key) => Effect.delay(Effect.succeed(key), 50))
    const cache = yield* on(make({ servers: server.address }))
    yield* server.kill
    expect(yield* logged(together(3, () => cache.get("k")))).toMatchObject({
      value: ["k", "k", "k"],
      log: expect.stringContaining(server.address)
    })
    expect(lookups.count).toBe(1)
    expect((yield* logged(cache.getMany(["a"]))).value).toEqual(new Map([["a", "a"]]))
    yield* fails("ConnectionError", cache.invalidate("k"))
  })
})

test("a lookup that outlasts its heartbeat's expiry is still the only one", function*() {
  const servers = (yield* memcached()).address
  const { lookups, on } = counting((n) => Effect.delay(Effect.succeed(`v${n}`), 4000))
  const caches = yield* together(2, () => on(MemcachedAscii.make({ servers })))
  expect(yield* together(2, (i) => caches[i].get("k"))).toEqual(["v1", "v1"])
  expect(lookups.count).toBe(1)
})

test("another takes over from a holder that is cut off, or hangs", function*() {
  const server = yield* memcached()
  const wire = yield* proxy(server)
  yield* Effect.forEach(
    [["cut off", wire, "1 minute"], ["hangs", server, "1 second"]],
    ([key, via, lockFor]) =>
      Effect.gen(function*() {
        const { lookups, on } = yield* gated(1, { lockFor })
        const holder = yield* on(MemcachedAscii.make({ servers: via.address }))
        yield* Effect.forkScoped(holder.get(key))
        yield* until(() => lookups.count === 1)
        if (via === wire) wire.faults.silent = true
        const next = via === wire ? yield* on(MemcachedAscii.make({ servers: server.address })) : holder
        expect(yield* Effect.timeout(next.get(key), "10 seconds")).toBe("v2")
      }),
    { concurrency: 2 }
  )
})

test("on a server without tokens it falls through, and says why", function*() {
  const servers = (yield* memcached({ args: ["-C"] })).address
  const cache = yield* counting().on(MemcachedAscii.make({ servers }))
  expect(yield* logged(cache.get("k"))).toMatchObject({ value: "v1", log: expect.stringContaining("-C") })
})

test("bad options and keys", function*() {
  const client = MemcachedMemory.make()
  const bad = [
    { ttl: 60 },
    { ttl: undefined },
    { name: "" },
    { codec: {} },
    { lookup: 1 },
    { staleFor: 5 },
    { stale: 1 },
    ...[
      { key: {} },
      { lookupMany: 1 },
      { staleIfError: 5 },
      { refresh: "later" },
      { local: true },
      { local: { capacity: 1 } }
    ]
  ]
  for (const options of bad) yield* fails("InvalidArgument", counting(undefined, options).on(client))
  const cache = yield* counting().on(client)
  yield* fails("InvalidArgument", cache.invalidate({}))
  expect((yield* logged(Effect.all([cache.get({}), cache.get({})]))).value).toEqual(["v1", "v2"])
})

test("a cached None is a hit", function*() {
  const codec = Codec.json(Schema.OptionFromNullOr(Schema.String))
  const { lookups, on } = counting(() => Effect.succeedNone, { codec })
  const cache = yield* on(MemcachedMemory.make())
  expect([yield* cache.get("k"), yield* cache.get("k"), lookups.count]).toEqual([Option.none(), Option.none(), 1])
})

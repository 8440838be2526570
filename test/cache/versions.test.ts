// The `version` option: versions keep their values apart, and a write through any of them invalidates all.
import { Codec, Memcached, MemcachedAscii, MemcachedCache, MemcachedMemory } from "effect-memcached"
import { describe, expect } from "vitest"
import { promptly, roundTripsOf, sourced } from "../support/caches.js"
import { Effect, onTestClock, Option, Schema, TestClock } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { proxied, proxy } from "../support/proxy.js"
import { addresses, memcached, several } from "../support/servers.js"
import { eventually, fails, logged, onEveryLayer, range, test, together } from "../support/test.js"

const VERSIONS = [undefined, 1, "b c"]
const ORDERS = [[0, 1, 2], [1, 0, 2], [2, 1, 0]]

/** A cache for each version, whose codec refuses the values of the others. */
const versions = (another, options = {}) =>
  Effect.gen(function*() {
    const made = sourced(options)
    const codecOf = (i: number) =>
      Codec.make({
        encode: (value: string) => ({ value, flags: i }),
        decode: ({ flags, value }) => (expect(flags).toBe(i), Buffer.from(value).toString())
      })
    const caches = yield* together(3, (i) => made.on(another, { version: VERSIONS[i], codec: codecOf(i) }))
    return { ...made, caches, readAll: (key, order = ORDERS[0]) => Effect.forEach(order, (i) => caches[i].get(key)) }
  })

const thrice = (value) => [value, value, value]

onEveryLayer((test) => {
  test("each version looks a key up once, whichever comes first", function*({ another }) {
    const { caches, readAll, source } = yield* versions(another)
    const { log } = yield* logged(Effect.forEach(ORDERS, (order) =>
      Effect.andThen(
        Effect.repeatN(readAll(`${order}`, order), 10),
        together(3, (i) => Effect.flatten(caches[i].getOption(`${order}`)))
      )))
    const keys = ORDERS.map(String)
    yield* together(3, (i) => caches[i].getMany(keys))
    expect([source.lookups, log]).toEqual([9, ""])
  })

  test("a write through any version ends the old value in all", function*({ another }) {
    const { caches, readAll, source } = yield* versions(another, { staleFor: "1 hour" })
    for (const [order, writer] of ORDERS.flatMap((order) => range(3).map((writer) => [order, writer]))) {
      const key = `${order} ${writer}`
      source.value = "old"
      yield* readAll(key, order)
      source.value = "new"
      yield* caches[writer].invalidate(key)
      expect(yield* readAll(key, order)).toEqual(thrice("new"))
      source.value = "looked up"
      yield* caches[writer].set(key, "set")
      for (const _ of range(2)) {
        expect(yield* readAll(key, order)).toEqual(order.map((i) => i === writer ? "set" : "looked up"))
      }
    }
  })

  test("and the lookups that are under way in all, which keep no other version waiting", function*({ another }) {
    const { caches, holding, readAll, source } = yield* versions(another, { lockFor: "10 minutes" })
    for (const [order, writer] of ORDERS.flatMap((order) => range(3).map((writer) => [order, writer]))) {
      const key = `${order} ${writer}`
      source.value = "old"
      const finishes = []
      for (const i of order) finishes.push(yield* holding(caches[i].get(key)))
      source.value = "new"
      yield* writer === order[0] ? caches[writer].set(key, "new") : caches[writer].invalidateMany([key])
      expect(yield* Effect.all(finishes)).toEqual(thrice("old"))
      expect(yield* promptly(readAll(key))).toEqual(thrice("new"))
    }
  })

  test("one version's expiries and refreshes leave the others' values alone", function*({ another }) {
    const { make, on, source } = sourced()
    const lasting = yield* make({ version: 1, ttl: "1 day" })
    const brief = [yield* on(another, { version: 2 }), yield* on(another)]
    yield* onTestClock(Effect.gen(function*() {
      yield* lasting.get("k")
      source.value = "new"
      for (const cache of [...brief, ...brief]) {
        yield* Effect.all([cache.get("k"), cache.refresh("k"), TestClock.adjust("2 hours")])
      }
      expect([yield* lasting.get("k"), source.lookups]).toEqual(["old", 9])
    }))
  })

  test("an evicted primary key brings nothing back", function*({ another }) {
    const { readAll, source } = yield* versions(another)
    for (const order of [...ORDERS, ...ORDERS]) {
      source.value += "+"
      yield* Memcached.delete("cache:4:test:k")
      expect(yield* readAll("k", order)).toEqual(thrice(source.value))
    }
  })

  test("versions keep to their tags, with chunks and a local tier", function*() {
    const options = { tags: () => ["t"], maxValueSize: 10_000, local: { capacity: 10, ttl: "1 hour" } }
    const { readAll, source } = yield* versions(Effect.map(Memcached, (client) => client), options)
    for (const order of ORDERS) {
      source.value = `${order}`.repeat(1000)
      yield* MemcachedCache.invalidateTags(["t"])
      for (const key of ["k", `${order}`, "k"]) expect(yield* readAll(key, order)).toEqual(thrice(source.value))
    }
    expect(source.lookups).toBe(18)
  }, { maxItemSize: 1024 })
})

describe.each(tcpLayers)("$name", ({ make }) => {
  test("a version's hit takes one round trip", function*() {
    const { client, wire } = yield* proxied(make)
    const cache = yield* sourced({ version: 2, tags: () => "t" }).on(Effect.succeed(client))
    const many = cache.getMany(range(50).map(String))
    const calls = [many, many, cache.get("0"), cache.set("0", "set"), cache.invalidate("0")]
    expect(yield* Effect.forEach(calls, (call) => roundTripsOf(wire, call))).toEqual([4, 1, 1, 2, 1])
  })
})

test("two versions in 4 processes each look 50 keys up once each, after every write", function*() {
  const servers = addresses(yield* several(3))
  const lookups = { count: 0 }
  const caches = yield* together(8, (i) =>
    MemcachedCache.make({
      name: "test",
      version: i % 2,
      codec: Codec.json(i % 2 ? Schema.Number : Schema.String),
      ttl: "1 hour",
      lookup: () => Effect.suspend(() => (lookups.count++, Effect.delay(Effect.succeed(i % 2 ? 1 : "one"), 20)))
    }).pipe(Effect.provideServiceEffect(Memcached, MemcachedAscii.make({ servers, timeout: "10 seconds" }))))
  const keys = range(50).map(String)
  for (const round of range(3)) {
    yield* caches[round].invalidateMany(keys)
    yield* together(800, (i) => caches[i % 8].get(keys[(i >> 3) % 50]))
    expect(lookups.count).toBe(100 * (round + 1))
  }
})

test("a cache with no version moves aside if a generation comes between its read and its lease", function*() {
  const { make, source } = sourced()
  yield* Effect.gen(function*() {
    const versioned = yield* make({ version: 1 })
    const between = Memcached.intercept((command, next) =>
      Effect.andThen(command._tag === "Add" ? versioned.get("k") : Effect.void, next(command))
    )
    const plain = yield* Effect.provide(make(), between)
    yield* Effect.forEach([plain, versioned, plain], (cache) => cache.get("k"))
    expect(source.lookups).toBe(2)
  }).pipe(Effect.provide(MemcachedMemory.layer()))
})

test("failed lookups without a version do not end a version's value", function*() {
  const { make, source } = sourced()
  yield* Effect.gen(function*() {
    const [plain, versioned] = [yield* make({ lookup: () => Effect.fail("down") }), yield* make({ version: 1 })]
    yield* Effect.repeatN(Effect.andThen(Effect.flip(plain.get("k")), versioned.get("k")), 10)
    expect(source.lookups).toBe(1)
  }).pipe(Effect.provide(MemcachedMemory.layer()))
})

test("a primary key that is set again after a restart, under the same token, ends the value beside it", function*() {
  const server = yield* memcached()
  const client = yield* MemcachedAscii.make({ servers: server.address })
  const { on, source } = sourced({ ttl: Infinity })
  const [plain, versioned] = yield* together(2, (i) => on(Effect.succeed(client), { version: VERSIONS[i] }))
  const [primary, versionedEntry] = ["cache:4:test:k", "cache:v1:1:4:test:k"].map((key) =>
    Effect.flatten(client.gets(key))
  )
  yield* Effect.andThen(plain.set("k", "old"), versioned.get("k"))
  const before = [yield* primary, yield* versionedEntry]
  yield* Effect.all([server.kill, server.start, eventually(client.version())])
  yield* plain.set("k", source.value = "new")
  // As if the versioned key were on a server that has stayed up.
  yield* client.set("cache:v1:1:4:test:k", before[1].value, { flags: 512 })
  expect([(yield* primary).cas, yield* versioned.get("k")]).toEqual([before[0].cas, "new"])
})

test("a version's set that fails, or is refused, leaves the old value in none", function*() {
  const server = yield* memcached()
  const wire = yield* proxy(server, { record: false })
  const { on } = sourced()
  const cache = yield* on(MemcachedAscii.make({ servers: wire.address, timeout: "500 millis" }), { version: 2 })
  const other = yield* on(MemcachedAscii.make({ servers: server.address }), { version: 1 })
  yield* other.getMany(["a", "b", "c"])
  yield* fails("InvalidArgument", cache.set("a", 7))
  yield* fails("ValueTooLarge", cache.set("b", "x".repeat(2 ** 20)))
  expect(yield* Effect.forEach("ab", other.getOption)).toEqual([Option.none(), Option.none()])
  wire.faults.silent = true
  yield* fails("TimedOut", cache.set("c", "new"))
  wire.faults.silent = false
  wire.reset()
  yield* eventually(Effect.filterOrFail(other.getOption("c"), Option.isNone), 15_000)
})

test("a version is any text or a finite number, and runs into no name or key", function*() {
  const { make, source } = sourced()
  yield* Effect.gen(function*() {
    for (const version of [NaN, Infinity, null, {}, 1n]) yield* fails("InvalidArgument", make({ version }))
    const options = [["1", "a"], ["1:1:a", "a"], ["", "a"], [0, "a"], [undefined, "a"], [1, "a"]]
    for (const [version, name] of options) yield* (yield* make({ version, name })).getMany(["k", "1:a:k"])
    expect(source.lookups).toBe(10)
  }).pipe(Effect.provide(MemcachedMemory.layer()))
})

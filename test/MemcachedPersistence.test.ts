import { Memcached } from "effect-memcached"
import * as MemcachedPersistence from "effect-memcached/MemcachedPersistence"
import { describe, expect } from "vitest"
import { Duration, Effect, onTestClock, Option, TestClock } from "./support/effect.js"
import { tcpLayers } from "./support/layers.js"
import { backingInMemory, optional, persistedCache, Persistence } from "./support/persistence.js"
import { proxied } from "./support/proxy.js"
import { seeded } from "./support/random.js"
import { memcached } from "./support/servers.js"
import { fails, found, logged, onEveryLayer, range, test } from "./support/test.js"

const backing = (layer = MemcachedPersistence.layer()) => Effect.provide(Persistence.BackingPersistence, layer)
const open = (storeId: string, options?) =>
  Effect.flatMap(backing(MemcachedPersistence.layer(options)), ({ make }) => make(storeId))
const FOR_EVER = optional(undefined)

/** Writes three entries of that size over older ones, alone and among others. */
const expectLeftOut = (store, size: number) =>
  Effect.gen(function*() {
    const [old, fresh, large] = [{ n: 1 }, { n: 2 }, { text: "v".repeat(size) }]
    const keys = ["a", "b", "c", "d", "e"]
    yield* store.setMany(keys.map((key) => [key, old, FOR_EVER]))
    yield* store.set("a", large, FOR_EVER)
    const entries = [["b", large], ["c", fresh], ["d", large], ["d", fresh], ["e", fresh], ["e", large]]
    yield* store.setMany(entries.map((entry) => [...entry, FOR_EVER]))
    expect(yield* store.getMany(keys)).toEqual([found(), found(), found(fresh), found(fresh), found()])
  })

onEveryLayer((test, layer) => {
  test("random sequences give the same results as Effect's memory store", function*({ another }) {
    const { below, pick } = seeded(3)
    const ids = ["a", "a:b", ""]
    const storesOf = (service) => Effect.flatMap(service, ({ make }) => Effect.forEach(ids, make))
    const ours = [
      yield* storesOf(backing()),
      yield* storesOf(Effect.provideServiceEffect(backing(), Memcached, another))
    ]
    const theirs = yield* storesOf(backing(backingInMemory))
    const key = () => pick(["k", "b:k", "", "two words", "k".repeat(300)])
    const entry = (n: number) => [key(), { n, text: "é\ud800" }, pick([FOR_EVER, optional(Duration.hours(1))])]
    for (const n of range(400)) {
      const [one, many, keys, store] = [entry(n), [entry(n), entry(-n - 1)], [key(), key(), key()], below(3)]
      const step = n % 40 === 39 ? (store) => Effect.asVoid(store.clear) : pick([
        (store) => store.get(keys[0]),
        (store) => store.getMany(keys),
        (store) => Effect.asVoid(store.set(...one)),
        (store) => Effect.asVoid(store.setMany(many)),
        (store) => Effect.asVoid(store.remove(keys[0]))
      ])
      expect(yield* step(pick(ours)[store]), `${n}: ${step}`).toEqual(yield* step(theirs[store]))
    }
  })

  test("a PersistedCache finds what another process has computed, failures too", function*({ another }) {
    let lookups = 0
    const square = (n: number) =>
      Effect.suspend(() => (lookups++, n < 0 ? Effect.fail("negative") : Effect.succeed(n * n)))
    for (const client of [Memcached, another]) {
      const get = yield* Effect.provideServiceEffect(
        persistedCache(square),
        Persistence.BackingPersistence,
        Effect.provideServiceEffect(backing(), Memcached, client)
      )
      expect([yield* get(3), yield* Effect.flip(get(-1)), lookups]).toEqual([9, "negative", 2])
    }
  })

  test("a PersistedCache gives a result that is too large to store", function*() {
    const large = "v".repeat(1_100_000)
    const cache = persistedCache(() => Effect.fail(large))
    const get = yield* Effect.provideServiceEffect(cache, Persistence.BackingPersistence, backing())
    expect((yield* Effect.flip(get(1))) === large).toBe(true)
  })

  test("an entry that is too large removes the old one, and warns once a minute", function*() {
    const size = layer.udp ? 2000 : 2 ** 20
    const store = yield* open("s")
    const { lines } = yield* logged(onTestClock(Effect.gen(function*() {
      yield* expectLeftOut(store, size)
      yield* expectLeftOut(yield* open("other"), size)
      yield* TestClock.adjust("1 minute")
      yield* store.set("k", { text: "v".repeat(size) }, FOR_EVER)
    })))
    expect(lines).toEqual([
      expect.stringMatching(/^WARN Persistence store "s" .*over the.* limit/),
      expect.stringMatching(/^WARN Persistence store "s" .* 5 more times/)
    ])
  })

  test("names keep stores apart, and what cannot be stored is a PersistenceError", function*() {
    const [a, b] = [yield* open("s", { name: "a" }), yield* open("s", { name: "b" })]
    yield* a.set("k", { n: 1 }, FOR_EVER)
    yield* b.clear
    expect([yield* a.get("k"), yield* b.get("k")]).toEqual([found({ n: 1 }), found()])
    yield* fails("PersistenceError", a.set("k", { n: 1n }, FOR_EVER))
    yield* fails("InvalidArgument", open("s", { name: 5 }))
  })
})

describe.each(tcpLayers)("$name", ({ make }) => {
  test("an entry over the server's own limit is left out too", function*() {
    const server = yield* memcached({ args: ["-I", "512k", "-o", "slab_chunk_max=256"] })
    const store = yield* Effect.provideServiceEffect(open("s"), Memcached, make({ servers: server.address }))
    const { lines } = yield* logged(expectLeftOut(store, 600_000))
    expect(lines).toEqual([expect.stringContaining("Set maxItemSize to the server's -I")])
  })

  test("the server expires the entries, and 1,000 keys take two round trips", function*() {
    const { client, server, wire } = yield* proxied(make)
    const store = yield* Effect.provideService(open("s"), Memcached, client)
    const keys = range(1000).map(String)
    yield* store.setMany(keys.map((key, i) => [key, { i }, i % 2 ? optional(Duration.hours(1)) : FOR_EVER]))
    const generation = Option.getOrThrow(yield* client.get("persistence:7:default:s"))
    expect(yield* server.raw(`mg ps:${generation}:0 t\r\nmg ps:${generation}:1 t\r\n`)).toMatch(
      /t-1\r\n.* t(3600|359\d)\r\n/
    )
    wire.requests.length = 0
    expect(yield* store.getMany(keys)).toEqual(keys.map((_, i) => found({ i })))
    expect(wire.requests).toHaveLength(2)
    yield* server.kill
    yield* fails("PersistenceError", store.get("0"))
  })
})

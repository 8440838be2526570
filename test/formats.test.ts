// What users have stored must be readable in every later release. Key placement is pinned in cluster/placement.test.ts.
import {
  Codec,
  Command,
  Key,
  Memcached,
  MemcachedCache,
  MemcachedError,
  MemcachedKeyValueStore,
  MemcachedMemory
} from "effect-memcached"
import * as MemcachedPersistence from "effect-memcached/MemcachedPersistence"
import * as MemcachedRateLimiter from "effect-memcached/MemcachedRateLimiter"
import { expect, it } from "vitest"
import formats from "./fixtures/formats.json" with { type: "json" }
import { collections, Duration, Effect, KeyValueStore, MAJOR, Option, Schema, TestClock } from "./support/effect.js"
import { optional, Persistence, RateLimiter } from "./support/persistence.js"
import { found, logged, timeless } from "./support/test.js"

const { items } = formats
const json = Codec.json(Schema.Struct({ n: Schema.Number }))

const inMemory = (name: string, body) => timeless(name, () => Effect.provide(Effect.gen(body), MemcachedMemory.layer()))
const put = ({ flags, hex, key }) => Memcached.set(key, Buffer.from(hex, "hex"), { flags })
const expectStored = (expected) =>
  Effect.map(Effect.flatten(Memcached.gets(expected.key)), ({ flags, value }) => {
    expect({ key: expected.key, flags, hex: Buffer.from(value).toString("hex") }).toEqual(expected)
  })

it("escaped keys", () => {
  for (const [text, key] of formats.escapedKeys) expect(Key.escape(text)).toBe(key)
})

it("encoded commands and errors", () => {
  for (const [schema, list] of [
    [Command.Command, formats.commands],
    [MemcachedError, formats.errors],
    [Command.Command, formats.laterCommands],
    [MemcachedError, formats.laterErrors]
  ]) {
    for (const encoded of list) {
      expect(Schema.encodeSync(schema)(Schema.decodeUnknownSync(schema)(encoded))).toEqual(encoded)
    }
  }
  expect(formats.commands.map(({ _tag }) => _tag).concat("Command").sort()).toEqual(Object.keys(Command).sort())
  expect(Schema.decodeUnknownSync(Command.Add)(formats.commands[1]).value).toEqual(Uint8Array.of(0, 255))
})

inMemory("codecs", function*() {
  yield* Codec.set(json, "json", { n: 1 })
  yield* expectStored(items.json)
  yield* put(items.compressed)
  expect(yield* Codec.get(json, "json")).toEqual(Option.some({ n: 1 }))
  expect(yield* Codec.get(Codec.compressed(Codec.string), "compressed")).toEqual(Option.some("ab".repeat(1000)))
})

inMemory("cache entries", function*() {
  const expectLease = Effect.map(Effect.flatten(Memcached.gets(items.cacheLease.key)), ({ flags, value }) => {
    // The owner and the time differ from run to run. The first release reads only the first two bytes.
    const hex = Buffer.from(value).toString("hex")
    expect([flags, hex.slice(0, 6), hex.length]).toEqual([
      512,
      items.cacheLease.hex.slice(0, 6),
      items.cacheLease.hex.length
    ])
  })
  const cacheOf = (lookup, more = {}) =>
    MemcachedCache.make({ name: "users", codec: json, ttl: "1 minute", lookup, ...more })
  yield* (yield* cacheOf(() => Effect.as(expectLease, { n: 1 }))).get("a b")
  yield* expectStored(items.cacheEntry)

  yield* Memcached.flush()
  yield* put(items.cacheEntry)
  const cache = yield* cacheOf(() => Effect.succeed({ n: 2 }))
  expect(yield* cache.get("a b")).toEqual({ n: 1 })
  yield* TestClock.adjust("1 minute")
  expect(yield* cache.get("a b")).toEqual({ n: 2 })
  for (const placeholder of [items.cacheVacancy, items.cacheLease]) {
    yield* put(placeholder)
    expect(yield* logged(cache.get("a b"))).toMatchObject({ value: { n: 2 }, log: "" })
  }
  yield* put(items.cacheLeaseWithValue)
  const stale = yield* cacheOf(() => Effect.fail("down"), { staleIfError: "1 hour" })
  expect(yield* stale.get("a b")).toEqual({ n: 1 })
})

inMemory("a KeyValueStore's entries", function*() {
  yield* Effect.forEach([items.storeGeneration, items.storeEntry], put)
  const store = yield* Effect.provide(KeyValueStore.KeyValueStore, MemcachedKeyValueStore.layer())
  expect(yield* store.get("a b")).toEqual(found("v"))
})

inMemory("a cache's entry keys for keys of a schema", function*() {
  const key = Schema.Struct({ b: Schema.Date, a: Schema.Array(Schema.BigInt), c: Schema.optional(Schema.String) })
  const cache = yield* MemcachedCache.make({
    name: "users",
    key,
    codec: json,
    ttl: "1 minute",
    lookup: () => Effect.succeed({ n: 1 })
  })
  yield* cache.get({ b: new Date(0), a: [1n], c: undefined })
  yield* expectStored({ ...items.cacheEntry, key: formats.structuredSlot })
})

inMemory("a cache's entry keys for keys that their JSON does not tell apart", function*() {
  const Shop = Schema.Struct({ shop: Schema.String, tags: collections.setOf(Schema.String) })
  const user = Schema.Struct({ at: Schema.Date, ids: Schema.Array(Schema.BigInt) })
  const key = Schema.Union(Shop, Schema.Struct({ ...Shop.fields, user }))
  const lookup = () => Effect.succeed({ n: 1 })
  const cache = yield* MemcachedCache.make({ name: "users", key, codec: json, ttl: "1 minute", lookup })
  yield* cache.get({ shop: "s", tags: new Set("ba") })
  yield* cache.get({ shop: "s", tags: new Set(), user: { ids: [1n], at: new Date(0) } })
  for (const key of formats.lossySlots) yield* expectStored({ ...items.cacheEntry, key })
})

inMemory("the serialized form of a KeyValueStore's long keys", function*() {
  yield* put(items.storeGeneration)
  const store = yield* Effect.provide(KeyValueStore.KeyValueStore, MemcachedKeyValueStore.layer())
  yield* store.set("k".repeat(150), "v")
  expect(yield* Memcached.get(formats.storeSpelling)).toEqual(Option.some(`"${"k".repeat(150)}"`))
})

inMemory("persisted entries", function*() {
  const store = yield* (yield* Effect.provide(Persistence.BackingPersistence, MemcachedPersistence.layer())).make(
    "users"
  )
  yield* put(items.persistenceGeneration)
  yield* store.set("a b", { n: 1 }, optional(undefined))
  yield* expectStored(items.persistenceEntry)
  expect(yield* store.get("a b")).toEqual(found({ n: 1 }))
})

inMemory("rate limits", function*() {
  const store = yield* Effect.provide(RateLimiter.RateLimiterStore, MemcachedRateLimiter.layer())
  const demand = {
    key: "a b",
    tokens: 1,
    limit: 5,
    refillRate: Duration.seconds(1),
    fallbackWindow: Duration.seconds(1)
  }
  yield* Memcached.setMany(Object.entries(formats.limits).map(([key, state]) => [key, JSON.stringify(state)]))
  expect([(yield* store.fixedWindow(demand))[0], [yield* store.tokenBucket(demand)].flat()[0]]).toEqual([4, 1])
  if (MAJOR === 3) return
  const paces = yield* Effect.forEach(
    ["cooldown", "learning", "learned"],
    (key) => store.adaptiveConsume({ ...demand, key })
  )
  expect(paces.map(({ delay, epoch, phase }) => [phase, epoch, Duration.toMillis(delay)])).toEqual([
    ["cooldown", 0, 500],
    ["learning", 1, 0],
    ["learned", 2, 1000]
  ])
})

inMemory("what is written for PHP and Python", function*() {
  for (const [name, value, flags, hex] of formats.foreign) {
    yield* Codec.set(Codec[name](Schema.Unknown), "k", value)
    yield* expectStored({ key: "k", flags, hex })
  }
})

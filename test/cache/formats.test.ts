// The stored formats of tags, versions, chunks and recorded lookup failures.
import { Codec, Memcached, MemcachedCache, MemcachedMemory } from "effect-memcached"
import { describe, expect } from "vitest"
import fixture from "../fixtures/entries.json" with { type: "json" }
import { Effect, Exit, Option, Schema, TestClock } from "../support/effect.js"
import { timeless } from "../support/test.js"

const [KEY, PRIMARY_KEY] = ["a b", "cache:5:users:a%20b"]
const json = Codec.json(Schema.Struct({ n: Schema.Number }))

const inMemory = (name: string, body) =>
  timeless(name, () => Effect.provide(Effect.gen(body), MemcachedMemory.layer({ maxItemSize: 1024 })))
const put = ([key, hex]) => Memcached.set(key, Buffer.from(hex, "hex"), { flags: 512 })
const hexAt = (key: string) =>
  Effect.map(Effect.flatten(Memcached.gets(key)), ({ flags, value }) => {
    expect(flags).toBe(512)
    return Buffer.from(value).toString("hex")
  })
const cacheOf = ({ tags, ...options }) =>
  MemcachedCache.make({
    name: "users",
    codec: json,
    ttl: "1 minute",
    lookup: () => Effect.succeed({ n: 1 }),
    tags: tags && (() => tags),
    ...options
  })

describe.each(fixture.cases)("$name", ({ items, options }) => {
  const entries = Object.entries(items)

  inMemory("is read", function*() {
    yield* Effect.forEach(entries, put)
    expect(yield* (yield* cacheOf(options)).getOption(KEY)).toEqual(Option.some({ n: 1 }))
  })

  if (options.maxValueSize !== undefined) return
  inMemory("is written", function*() {
    const [entryKey, hex] = entries.at(-1)
    yield* Effect.forEach(entries.slice(0, -1), put)
    yield* (yield* cacheOf(options)).get(KEY)
    expect(yield* hexAt(entryKey)).toBe(hex)
  })
})

inMemory("new generations are written", function*() {
  yield* (yield* cacheOf({ version: 2, tags: ["t"] })).set(KEY, { n: 1 })
  for (const key of [PRIMARY_KEY, "cache:tag:t"]) expect(yield* hexAt(key)).toMatch(/^010020.{12}0{28}$/)
})

inMemory("chunks are written", function*() {
  const [first, second, manifest] = Object.values(fixture.cases.find(({ name }) => name === "pieces").items)
  yield* (yield* cacheOf({ codec: Codec.bytes, maxValueSize: 1000 })).set(KEY, Buffer.from(first + second, "hex"))
  const stored = yield* hexAt(PRIMARY_KEY)
  const name = stored.slice(28, 52)
  expect(stored).toBe(manifest.slice(0, 28) + name + manifest.slice(52))
  expect(yield* Effect.forEach([0, 1], (i) => hexAt(`cache:piece:${name}:${i}`))).toEqual([first, second])
})

inMemory("a recorded failure is read and written", function*() {
  const options = { staleIfError: "1 hour", retryAfter: "1 second" }
  const withoutName = (hex: string) => hex.slice(0, 6) + hex.slice(30)
  yield* TestClock.adjust("1 minute")
  for (const [lease, failure, n] of [[fixture.failedLease, Effect.fail, 1], [fixture.deadLease, Effect.die, 2]]) {
    yield* put([PRIMARY_KEY, lease])
    expect(yield* (yield* cacheOf({ ...options, lookup: () => Effect.succeed({ n: 2 }) })).get(KEY)).toEqual({ n })
    yield* put([PRIMARY_KEY, lease.slice(46)])
    const exit = yield* Effect.exit((yield* cacheOf({ ...options, lookup: failure })).get(KEY))
    expect([Exit.isSuccess(exit), withoutName(yield* hexAt(PRIMARY_KEY))]).toEqual([n === 1, withoutName(lease)])
  }
})

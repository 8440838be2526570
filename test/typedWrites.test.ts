import { Codec, Command, isRetryable, Memcached, MemcachedAscii, MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { Effect, Layer, Option, Schema } from "./support/effect.js"
import { proxied } from "./support/proxy.js"
import { addresses, several } from "./support/servers.js"
import { fails, onEveryLayer, range, test, until } from "./support/test.js"

const { none, some } = Option
const date = Codec.json(Schema.Date)
const [first, second] = [new Date(1e12), new Date(2e12)]

/** Stores a text under flags that are its length, and reads it under no others. */
const sized = Codec.make({
  encode: (text: string) => ({ value: text, flags: text.length }),
  decode: ({ flags, value }) => {
    if (flags !== value.length) throw new Error("its flags are lost")
    return Buffer.from(value).toString()
  }
})

const mixed = { a: "1", b: "22", c: "3" }
const read = (keys = Object.keys(mixed), options?) =>
  Effect.map(Codec.getMany(sized, keys, options), Object.fromEntries)

onEveryLayer((test, layer) => {
  test("add, replace and cas keep their conditions", function*() {
    yield* fails("NotStored", Codec.replace(date, "k", first))
    yield* fails("NotFound", Codec.cas(date, "k", first, 1n))
    expect(yield* Codec.gets(date, "k")).toEqual(none())
    yield* Codec.add(date, "k", second)
    yield* fails("NotStored", Codec.add(date, "k", first))
    yield* Codec.replace(date, "k", first)
    const { cas } = yield* Effect.flatten(Memcached.gets("k"))
    expect(yield* Codec.gets(date, "k")).toEqual(some({ value: first, cas }))
    yield* Codec.cas(date, "k", second, cas)
    yield* fails("Exists", Codec.cas(date, "k", first, cas))
    expect(yield* Codec.get(date, "k")).toEqual(some(second))
    yield* fails("DecodeError", Codec.gets(sized, "k"))
  })

  test("every write has its codec's flags, takes options, and refuses bad input", function*() {
    const writes = {
      set: (codec, value, options) => Codec.set(codec, "k", value, options),
      add: (codec, value, options) => Effect.andThen(Memcached.delete("k"), Codec.add(codec, "k", value, options)),
      replace: (codec, value, options) => Codec.replace(codec, "k", value, options),
      cas: (codec, value, options) =>
        Effect.flatMap(Effect.flatten(Memcached.gets("k")), ({ cas }) => Codec.cas(codec, "k", value, cas, options)),
      setMany: (codec, value, options) => Codec.setMany(codec, { k: value, other: "" }, options)
    }
    const broken = [undefined, { encode: () => JSON.parse("{") }, { encode: () => Effect.void }]
    for (const write of Object.values(writes)) {
      yield* Memcached.set("k", "old")
      for (const options of [{ flags: 1 }, { tll: "1 hour" }, { ttl: 60 }]) {
        yield* fails("InvalidArgument", write(sized, "v", options))
      }
      for (const codec of [date, ...broken]) yield* fails("InvalidArgument", write(codec, "v", undefined))
      yield* write(sized, "new", undefined)
      expect(yield* read(["k"])).toEqual({ k: "new" })
      yield* write(sized, "gone", { ttl: "0 seconds" })
      expect(yield* read(["k"])).toEqual({})
    }
    yield* fails("InvalidArgument", Codec.cas(sized, "k", "v", undefined))
  })

  test("setMany takes pairs, a map, a record, and an iterator that is run twice", function*() {
    const pairs = Object.entries(mixed)
    for (const entries of [pairs, new Map(pairs), mixed, pairs.values()]) {
      const write = Codec.setMany(sized, entries, { groupKey: "g" })
      for (const _ of range(2)) {
        yield* Memcached.flush()
        expect(yield* write).toBeUndefined()
        expect(yield* read(undefined, { groupKey: "g" })).toEqual(mixed)
      }
    }
    yield* Codec.setMany(sized, [])
    const throwing = { [Symbol.iterator]: () => JSON.parse("{") }
    for (const bad of [undefined, 5, "ab", ["ab"], [null], throwing]) {
      yield* fails("InvalidArgument", Codec.setMany(sized, bad))
    }
  })

  test("a repeated key keeps its last value", function*() {
    yield* Codec.setMany(sized, [["a", "1"], ["b", "22"], ["a", "33"], ["b", "4"], ["c", "5"], ["c", "6"]])
    expect(yield* read()).toEqual({ a: "33", b: "4", c: "6" })
  })

  test("one bad entry fails setMany before any is sent, whatever the flags", function*() {
    const cases = [
      ["InvalidKey", "bad key", "333"],
      ["KeyTooLong", "k".repeat(249), "333"],
      ["InvalidArgument", "refused", "\ud800"],
      ["ValueTooLarge", "large", "v".repeat(2 ** 20)],
      ...layer.udp ? [["WriteFailure", "large", "v".repeat(1400)]] : []
    ]
    const watched = Effect.provide(Memcached.intercept((command, next) => next({ ...command })))
    for (const [tag, key, value] of cases) {
      for (const after of [[], [[key, "1"]]]) {
        const write = Codec.setMany(sized, [...Object.entries(mixed), [key, value], ...after])
        for (const each of [write, watched(write)]) expect((yield* fails(tag, each)).key).toBe(key)
      }
    }
    expect(yield* read()).toEqual({})
  }, { keyPrefix: "p:" })
})

test("setMany is one write, whatever the flags", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make)
  const release = wire.hold()
  yield* Effect.all([
    Effect.provideService(Codec.setMany(sized, mixed), Memcached, client),
    Effect.map(until(() => wire.sent().match(/^set /gm)?.length === 3), release)
  ], { concurrency: 2 })
  expect(wire.requests).toHaveLength(1)
})

test("an interceptor that carries commands through JSON loses no flags", function*() {
  const copy = (command) => Schema.decodeSync(Command.Command)(Schema.encodeSync(Command.Command)(command))
  const layer = Layer.provide(Memcached.intercept((command, next) => next(copy(command))), MemcachedMemory.layer())
  const both = Effect.all([Effect.andThen(Codec.setMany(sized, mixed), read()), Codec.gets(sized, "b")])
  expect(yield* Effect.provide(both, layer)).toEqual([mixed, some({ value: "22", cas: expect.any(BigInt) })])
})

test("a setMany that another server got does not pass for one that was not sent", function*() {
  const servers = yield* several(2)
  const client = yield* MemcachedAscii.make({ servers: addresses(servers), timeout: "10 seconds" })
  const keys = range(50).map((i) => `k${i}`)
  yield* client.setMany(keys.map((key) => [key, "v"]))
  const lost = yield* servers[0].raw(`get ${keys.join(" ")}\r\n`)
  const [dead, live] = [true, false].map((there) => keys.find((key) => lost.includes(`VALUE ${key} `) === there))
  yield* servers[0].kill
  yield* fails("ConnectionError", client.get(dead))
  const write = Effect.provideService(Codec.setMany(sized, { [dead]: "1", [live]: "22" }), Memcached, client)
  const error = yield* fails("ConnectionError", write)
  expect([error.sent, error.elsewhere, error.key, isRetryable(error)]).toEqual([true, true, dead, true])
  expect(yield* client.get(live)).toEqual(some("22"))
})

// PHP's and Python's values, from items that their real clients have stored.
import { Codec, Memcached } from "effect-memcached"
import { deflateSync } from "node:zlib"
import { expect } from "vitest"
import recorded from "./fixtures/foreign.json" with { type: "json" }
import { Effect, Either, Option, Schema } from "./support/effect.js"
import { foreignItems, REFUSED } from "./support/foreign.js"
import { seeded } from "./support/random.js"
import { bytes, fails, onEveryLayer, slow, test } from "./support/test.js"

const bytesAt = (key: string) => new Uint8Array(Buffer.from(recorded[key][1], "base64"))
const load = (key: string) => Memcached.set(key, bytesAt(key), { flags: recorded[key][0] })
const codecFor = (key: string) => /pickle|^py/.test(key) ? Codec.python : Codec.php

onEveryLayer((test, layer) => {
  const items = foreignItems.filter(([key]) => !layer.udp || (bytesAt(key).length < 1000 && !/long|far|list/.test(key)))

  test("reads what they stored, and what it stores itself", function*() {
    for (const [key, codec, value] of items) {
      yield* load(key)
      expect(yield* Codec.get(codec, key), key).toEqual(Option.some(value))
      yield* Codec.set(codec, "own", value)
      expect(yield* Codec.get(codec, "own"), key).toEqual(Option.some(value))
      // A float has several text forms, and compressed bytes differ.
      if (!/^(php|pylibmc):(text|digits|bytes|integer|huge|yes|no|json)/.test(key)) continue
      expect(yield* Effect.flatten(Memcached.gets("own")), key).toMatchObject({
        flags: recorded[key][0],
        value: bytesAt(key)
      })
    }
  })

  test("an append to a compressed item is not dropped in silence", function*() {
    const own = Codec.compressed(Codec.string)
    const cases = [
      ["own", own, Codec.set(own, "own", "abc".repeat(700))],
      ...["pylibmc:long", "php-zlib:long", "php:long"].map((key) => [key, codecFor(key)(Schema.String), load(key)])
    ]
    for (const [key, codec, store] of cases) {
      for (const tail of ["tail", "\0", deflateSync("a second stream")]) {
        yield* store
        expect(yield* Effect.flatten(Codec.get(codec, key))).toContain("abcabc")
        yield* Memcached.append(key, tail)
        expect((yield* fails("DecodeError", Codec.get(codec, key))).message, key).toContain("compressed stream")
      }
    }
  })

  test("runs no serialiser, and names it and the way round it", function*() {
    for (const name of REFUSED) {
      yield* load(`refused:${name}`)
      const { message } = yield* fails("DecodeError", Codec.get(codecFor(name)(Schema.Unknown), `refused:${name}`))
      expect(message).toMatch(new RegExp(`${name} format.*${name === "pickle" ? "json.dumps" : "SERIALIZER_JSON"}`))
    }
  })

  test("other codecs, and get, name the likely writer and its codec", function*() {
    const cases = [
      ["php:long", /PHP.*Codec\.php/, [
        Memcached.get,
        (key) => Memcached.getMany([key]),
        (key) => Codec.get(Codec.python(Schema.String), key)
      ]],
      ["pylibmc:long", /Python.*Codec\.python/, [Memcached.get, (key) => Codec.get(Codec.php(Schema.String), key)]],
      ["php:yes", /PHP.*Codec\.php/, []],
      ["pylibmc:integer", /Codec\.php.*Codec\.python/, []]
    ]
    for (const [key, advice, reads] of cases) {
      yield* load(key)
      for (const read of [
        ...reads,
        (key) => Codec.get(Codec.string, key),
        (key) => Codec.get(Codec.json(Schema.Unknown), key)
      ]) {
        expect((yield* fails("DecodeError", read(key))).message).toMatch(advice)
      }
    }
  })

  test("no number is rounded, no type is guessed, and modify keeps what PHP knows an item by", function*() {
    for (const key of ["php:huge", "php:integer", "php:fraction"]) yield* load(key)
    yield* fails("DecodeError", Codec.get(Codec.php(Schema.Number), "php:huge"))
    yield* fails("DecodeError", Codec.get(Codec.php(Schema.String), "php:integer"))
    yield* fails("InvalidArgument", Codec.set(Codec.php(Schema.BigInt), "k", 2n ** 63n))
    yield* fails("InvalidArgument", Codec.set(Codec.php(Schema.String, { level: 0 }), "k", ""))
    // Python could not tell this from a text.
    yield* fails(
      "InvalidArgument",
      Codec.set(Codec.python(Schema.Union(Schema.String, Schema.Array(Schema.Number))), "k", [1])
    )
    yield* Memcached.set("k", ".5", { flags: 2 | 42 << 16 })
    yield* Codec.modify(Codec.php(Schema.Number), "k", (old) => 2 * Option.getOrThrow(old))
    expect(yield* Effect.flatten(Memcached.gets("k"))).toMatchObject({ flags: 2 | 42 << 16, value: bytes("1") })
  })
})

test("PHP's zstd is named, with the way round it", function*() {
  const value = Uint8Array.of(1, 0, 0, 0, 0x28, 0xb5, 0x2f, 0xfd, 0x20, 1, 9, 0, 0, 0x31)
  for (const codec of [Codec.php, Codec.python, Codec.json]) {
    for (const flags of [144, 144 | 6, 144 | 42 << 16]) {
      const { message } = yield* fails("DecodeError", codec(Schema.String).decode("k", { flags, value }))
      expect(message).toMatch(/zstd.*COMPRESSION_ZLIB/)
    }
  }
})

test("decompression is bounded, whatever size an item claims", function*() {
  const sized = (size: number, stream: Uint8Array) => Buffer.concat([Buffer.from(Uint32Array.of(size).buffer), stream])
  const bomb = deflateSync(new Uint8Array(100_001))
  const runs = Uint8Array.of(0x20, 0, 0xe0, ...Array(1000).fill(255), 0, 0)
  const cases = [
    [Codec.php, 48, sized(100_001, bomb)],
    [Codec.php, 48, sized(10, bomb)],
    [Codec.php, 80, sized(255_010, runs)],
    [Codec.php, 80, sized(10, runs)],
    [Codec.php, 80, sized(2 ** 32 - 1, runs)],
    [Codec.python, 24, bomb]
  ]
  expect(yield* Codec.php(Schema.String).decode("k", { flags: 80, value: sized(255_010, runs) })).toHaveLength(255_010)
  for (const [codec, flags, value] of cases) {
    const { message } = yield* fails(
      "DecodeError",
      codec(Schema.String, { maxSize: 100_000 }).decode("k", { flags, value })
    )
    expect(message).toMatch(/maxSize|damaged/)
  }
})

slow(test)("any damage to an item gives a value within the bound, or a DecodeError", function*() {
  const { below, pick } = seeded(9)
  const keys = Object.keys(recorded)
  const ends = new Set<string>()
  for (let round = 0; round < 6000; round++) {
    const key = round % 2 ? pick(keys) : pick(["php:long", "php:far", "php:list"])
    const value = bytesAt(key).slice(0, below(8) === 0 ? below(200) : undefined)
    for (let edits = below(4); edits > 0; edits--) {
      value[below(below(2) ? 12 : value.length)] = pick([0, 31, 0xe0, 255, below(256)])
    }
    const flags = below(8) === 0 ? below(128) : recorded[key][0]
    const outcome = Either.merge(
      yield* Effect.either(codecFor(key)(Schema.String, { maxSize: 100_000 }).decode(key, { flags, value }))
    )
    if (typeof outcome === "string") expect(outcome.length).toBeLessThanOrEqual(100_000)
    // What a decoder throws would be reported in Node's words, which never begin so.
    else expect(outcome.reason).toMatch(/^its? /)
    ends.add(outcome._tag ?? "value")
  }
  expect(ends).toEqual(new Set(["value", "DecodeError"]))
})

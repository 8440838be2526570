// A modify changes no more of another language's item than it was asked to.
import { Codec, Memcached, MemcachedMemory } from "effect-memcached"
import { deflateSync, inflateSync } from "node:zlib"
import { expect } from "vitest"
import { Effect, Option, Schema } from "./support/effect.js"
import { bytes, test } from "./support/test.js"

const { BigInt: Big, Number: Num, String: Text, Union } = Schema

/** The flags and the bytes, as Latin-1, that a modify leaves of an item. What it gave is what is then read. */
const modified = (codec, flags: number, item: string, change) =>
  Effect.gen(function*() {
    yield* Memcached.set("k", Buffer.from(item, "latin1"), { flags })
    const result = yield* Codec.modify(codec, "k", (old) => change(Option.getOrThrow(old)))
    expect(yield* Codec.get(codec, "k")).toEqual(Option.some(result))
    const stored = yield* Effect.flatten(Memcached.gets("k"))
    return [stored.flags, Buffer.from(stored.value).toString("latin1")]
  }).pipe(Effect.provide(MemcachedMemory.layer()))

test("a value keeps the type in which it is stored", function*() {
  const float = (head: string) => `\x80\x02G${head.padEnd(8, "\0")}.`
  const cases = [
    [Codec.python(Num), 1, float("\x3f\xf8"), (n) => n + 0.5, float("\x40")],
    [Codec.python(Schema.Boolean), 1, "\x80\x05\x88.", (truth) => !truth, "\x80\x02\x89."],
    [Codec.python(Text), 0, "a", (text) => `${text}b`, "ab"],
    [Codec.python(Num), 0, "12", (n) => n + 1, "13"],
    [Codec.python(Schema.Boolean), 16, "true", (truth) => !truth, "false"],
    [Codec.python(Schema.Array(Num)), 0, "[1]", (list) => [...list, 2], "[1,2]"],
    [Codec.php(Num), 42 << 16, "12", (n) => n + 1, "13"],
    [Codec.php(Big), 0, "12", (n) => n + 1n, "13"],
    [Codec.php(Schema.NumberFromString), 2, "1.5", (n) => n + 0.5, "2"],
    [Codec.php(Schema.Uint8ArrayFromBase64), 0, "YQ==", () => bytes("b"), "Yg=="]
  ]
  for (const [codec, flags, item, change, expected] of cases) {
    expect(yield* modified(codec, flags, item, change), item).toEqual([flags, expected])
  }
})

test("a value that is not changed keeps its bytes", function*() {
  for (
    const [schema, flags, item] of [[Schema.Date, 0, "2020-01-01T02:00:00+02:00"], [Big, 0, "007"], [Num, 2, "-0"]]
  ) {
    expect(yield* modified(Codec.php(schema), flags, item, (same) => same)).toEqual([flags, item])
  }
})

test("a value of another type is stored as that type", function*() {
  const textOrBytes = Codec.python(Union(Text, Schema.Uint8ArrayFromSelf))
  expect(yield* modified(textOrBytes, 0, "a", () => "b")).toEqual([16, "b"])
  expect(yield* modified(Codec.php(Union(Text, Num)), 42 << 16, "a", () => 1)).toEqual([1 | 42 << 16, "1"])
  expect(yield* modified(Codec.php(Schema.NullOr(Big)), 6, "null", () => 1n)).toEqual([1, "1"])
  expect(yield* modified(Codec.php(Union(Text, Schema.Array(Num))), 0, "a", () => [1])).toEqual([6, "[1]"])
})

test("what Python has compressed stays so, or it might no longer fit", function*() {
  const packed = deflateSync("a".repeat(2_000_000)).toString("latin1")
  const [flags, item] = yield* modified(Codec.python(Text), 24, packed, (text) => `${text}b`)
  expect([flags, inflateSync(Buffer.from(item, "latin1")).length]).toEqual([24, 2_000_001])
})

// No read changes a value of PHP or Python, and no modify changes more of it than it was asked to.
import { Codec } from "effect-memcached"
import { expect, vi } from "vitest"
import { Effect, MAJOR, Schema } from "./support/effect.js"
import { JSON_CARRIERS, recordOf } from "./support/foreign.js"
import { seeded } from "./support/random.js"
import { bytes, fails, range, test } from "./support/test.js"

const { Array: List, BigInt: Big, Number: Num, String: Text, Struct, Union } = Schema
const read = (codec, flags: number, text: string) => codec.decode("k", { flags, value: bytes(text) })

const ID = 2n ** 53n + 1n

test("an integer in JSON is exact under a schema for bigint, wherever it is", function*() {
  class Row extends Schema.Class("Row")({ id: Big }) {}
  const Tree = Struct({ id: Big, below: List(Schema.suspend(() => Tree)) })
  const Tagged = Union(Struct({ is: Schema.Literal("a"), id: Num }), Struct({ is: Schema.Literal("b"), id: Big }))
  const cases = [
    [Struct({ id: Big, n: Num }), `{"id":${ID},"n":1}`, { id: ID, n: 1 }],
    [Struct({ id: Schema.BigIntFromSelf }), `{"id": -${ID}}`, { id: -ID }],
    [List(Schema.NullOr(Big)), `[5,null,"6",${2n ** 60n},1152921504606847000]`, [
      5n,
      null,
      6n,
      2n ** 60n,
      1152921504606847000n
    ]],
    [List(Union(Num, Big)), `[5,${ID}]`, [5, ID]],
    [List(Row), `[{"id":${ID}}]`, [new Row({ id: ID })]],
    [Tree, `{"id":1,"below":[{"id":${ID},"below":[]}]}`, { id: 1n, below: [{ id: ID, below: [] }] }],
    [List(Tagged), `[{"is":"a","id":1},{"is":"b","id":1}]`, [{ is: "a", id: 1 }, { is: "b", id: 1n }]],
    [Struct({ note: Text }), `{"note":"a \\" ${ID} b","unknown":${ID}}`, { note: `a " ${ID} b` }]
  ]
  for (const [codec, flags] of JSON_CARRIERS) {
    for (const [schema, text, value] of cases) expect(yield* read(codec(schema), flags, text), text).toEqual(value)
  }
  expect(yield* read(Codec.json(Big), 0, `${ID}`)).toBe(ID)
})

test("where a schema takes anything, an integer that a number would round is a bigint", function*() {
  for (const any of [Schema.Unknown, Schema.Any]) {
    class Row extends Schema.Class("Row")({ id: any }) {}
    const Tree = Struct({ id: Schema.optional(any), below: List(Schema.suspend(() => Tree)) })
    const cases = [
      [Struct({ id: any, n: any }), `{"id":${ID},"n":1}`, { id: ID, n: 1 }],
      [recordOf(any), `{"a":{"ids":[1,-${ID},${2n ** 64n}]}}`, { a: { ids: [1, -ID, 2n ** 64n] } }],
      [List(Union(Num, any)), `[1,${ID}]`, [1, ID]],
      [List(Row), `[{"id":${ID}}]`, [new Row({ id: ID })]],
      [Tree, `{"below":[{"id":${ID},"below":[]}]}`, { below: [{ id: ID, below: [] }] }]
    ]
    for (const [codec, flags] of JSON_CARRIERS) {
      for (const [schema, text, value] of cases) expect(yield* read(codec(schema), flags, text), text).toEqual(value)
    }
    for (const [codec, flags] of [[Codec.json, 16], [Codec.php, 6]]) {
      expect(yield* read(codec(any), flags, `{"id":${ID}}`)).toEqual({ id: ID })
    }
    expect(yield* read(Codec.python(any), 4, `${ID}`)).toBe(ID)
  }
})

test("under any other schema, an integer that a number would round is a DecodeError", function*() {
  for (const [codec, flags] of JSON_CARRIERS) {
    for (const id of [Num, Text]) {
      // At every offset, since the search for such integers takes strides.
      for (const gap of range(17)) {
        const { message } = yield* fails(
          "DecodeError",
          read(codec(Struct({ id, n: Num })), flags, `{"id":${" ".repeat(gap)}${ID},"n":1}`)
        )
        expect(message).not.toContain("900719")
        expect(message).toMatch(/at id.*bigint/)
      }
    }
    yield* fails("DecodeError", read(codec(Num), flags, `-${ID}`))
    yield* fails("DecodeError", read(codec(List(Big)), flags, "[1.5]"))
  }
})

test("every number that this library stores is read back", function*() {
  const { below, next } = seeded(4)
  const numbers = [1e21, 2 ** 60, 2 ** 53, 2 ** 53 + 2, ...range(500).map(() => (next() - 0.5) * 10 ** below(25))]
  for (const [codec, flags] of JSON_CARRIERS) {
    expect(yield* read(codec(List(Num)), flags, JSON.stringify(numbers))).toEqual(numbers)
    const both = codec(Struct({ id: Big, numbers: List(Num) }))
    expect(yield* read(both, flags, `{"id":${ID},"numbers":[${numbers}]}`)).toEqual({ id: ID, numbers })
  }
})

const hex = (value: Uint8Array) => Buffer.from(value).toString("hex")

test("a string of bytes gives those bytes, whatever they look like", function*() {
  for (const codec of [Codec.php, Codec.python]) {
    for (const schema of [Schema.Uint8Array, Schema.Uint8ArrayFromSelf]) {
      for (const text of ["abcd", "", "YQ==", "[1,2]", "\"YQ==\"", "12"]) {
        expect(yield* read(codec(schema), 0, text), text).toEqual(bytes(text))
        expect(yield* codec(schema).encode(bytes(text)), text).toEqual({ flags: 0, value: bytes(text) })
      }
    }
  }
})

test("a text is not decoded as the bytes or the number that it could encode, unless the schema says so", function*() {
  yield* fails("DecodeError", read(Codec.python(Schema.Uint8ArrayFromSelf), 16, "abcd"))
  const either = Codec.python(Union(Schema.Uint8ArrayFromSelf, Text))
  expect([yield* read(either, 16, "abcd"), yield* read(either, 0, "abcd")]).toEqual(["abcd", bytes("abcd")])
  for (const [codec, flags] of [[Codec.php, 0], [Codec.python, 16]]) {
    yield* fails("DecodeError", read(codec(Num), flags, "Infinity"))
    expect(yield* read(codec(Union(Num, Text)), flags, "NaN")).toBe("NaN")
    expect(yield* read(codec(Schema.Uint8ArrayFromBase64), flags, "YQ==")).toEqual(bytes("a"))
    expect(hex(yield* read(codec(Schema.Uint8ArrayFromHex), flags, "abcd"))).toBe("abcd")
  }
  // The base64 of these bytes is "abcd", which is hexadecimal too.
  const item = { flags: 0, value: Buffer.from("abcd", "base64") }
  yield* fails("DecodeError", Codec.php(Schema.Uint8ArrayFromHex).decode("k", item))
})

test("the bytes of a string of JSON are not taken for a record", function*() {
  for (const codec of [Codec.php, Codec.python]) {
    for (const schema of [Struct({ a: Schema.optional(Num) }), recordOf(Num)]) {
      expect(yield* read(codec(schema), 0, "{\"a\":1}")).toEqual({ a: 1 })
      yield* fails("DecodeError", read(codec(schema), 0, "words"))
    }
  }
})

test("bytes that were stored in their JSON form are still read", function*() {
  const json = MAJOR === 3 ? "[1,2]" : "\"AQI=\""
  for (const [codec, flags] of [[Codec.php, 6], [Codec.python, 16]]) {
    expect(yield* read(codec(Schema.Uint8Array), flags, json)).toEqual(Uint8Array.of(1, 2))
    expect(yield* read(codec(List(Schema.Uint8Array)), flags, `[${json}]`)).toEqual([Uint8Array.of(1, 2)])
  }
})

test("PHP's arrays are records where the schema wants one", function*() {
  const Optional = Struct({ a: Schema.optional(Num) })
  const cases = [
    [recordOf(Num), "[]", {}],
    [Optional, "[]", {}],
    [Schema.NullOr(Optional), "[]", {}],
    [recordOf(Text), "[\"a\",\"b\"]", { 0: "a", 1: "b" }],
    [Struct({ list: List(Optional), map: recordOf(recordOf(Big)) }), `{"list":[[]],"map":[[],[${ID}]]}`, {
      list: [{}],
      map: { 0: {}, 1: { 0: ID } }
    }],
    [Struct({ either: Union(recordOf(Num), List(Num)), map: Optional }), "{\"either\":[1],\"map\":[]}", {
      either: [1],
      map: {}
    }]
  ]
  for (const [codec, flags] of [[Codec.php, 6], [Codec.php, 0], [Codec.json, 6 | 42 << 16]]) {
    for (const [schema, text, value] of cases) {
      expect(yield* read(codec(schema), flags, text), text).toStrictEqual(value)
    }
    // Each of these would lose something.
    yield* fails("DecodeError", read(codec(Optional), flags, "[1]"))
    yield* fails("DecodeError", read(codec(List(Num)), flags, "{\"0\":1,\"2\":1}"))
  }
  for (const [codec, flags] of [[Codec.python, 16], [Codec.json, 16], [Codec.json, 0]]) {
    yield* fails("DecodeError", read(codec(recordOf(Num)), flags, "[]"))
  }
})

/** Counts calls of `JSON.parse`. The lossless parser makes one for each value. */
function* parsesIn(effect) {
  const spy = vi.spyOn(JSON, "parse")
  const result = yield* Effect.exit(effect)
  const count = spy.mock.calls.length
  spy.mockRestore()
  yield* result
  return count
}

test("digits that are no integer do not slow a read down", function*() {
  const codec = Codec.json(List(Schema.Unknown))
  for (const part of [`"a/${ID}"`, `"\\", ${ID},"`, `"\\\\","[${ID}]"`, `${ID}.5`, `${ID}e-3`, `0e-${ID}`]) {
    expect(yield* parsesIn(read(codec, 0, `[true,${part}]`)), part).toBe(1)
    expect((yield* read(codec, 0, `[${part},-${ID},""]`)).at(-2)).toBe(-ID)
  }
})

test("a member of an enum stays a number beside a bigint", function*() {
  const Row = Struct({ kind: Union((Schema.Enums ?? Schema.Enum)({ A: 0, B: 1 }), Big), id: Big })
  for (const [codec, flags] of JSON_CARRIERS) {
    expect(yield* read(codec(Row), flags, `{"kind":1,"id":${ID}}`)).toEqual({ kind: 1, id: ID })
    expect(yield* read(codec(Row), flags, `{"kind":2,"id":1}`)).toEqual({ kind: 2n, id: 1n })
  }
})

test("bytes that were stored as themselves are read as bytes", function*() {
  expect(yield* read(Codec.php(Union(Schema.Uint8Array, Text)), 0, "")).toEqual(MAJOR === 3 ? "" : bytes(""))
  expect(yield* read(Codec.python(Struct({})), 0, "abcd")).toEqual(bytes("abcd"))
})

test("JSON that cannot match the schema is parsed once", function*() {
  const text = `[${"true,1,".repeat(100)}1]`
  for (const [codec, flags] of JSON_CARRIERS) {
    for (const schema of [Struct({ a: Big }), List(Text)]) {
      expect(yield* parsesIn(fails("DecodeError", read(codec(schema), flags, text)))).toBe(1)
    }
  }
})

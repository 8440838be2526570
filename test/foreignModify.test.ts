// A modify changes no more of another language's item than it was asked to.
import { Codec, Memcached, MemcachedMemory } from "effect-memcached"
import * as HashMap from "effect/HashMap"
import * as HashSet from "effect/HashSet"
import { deflateSync, inflateSync } from "node:zlib"
import { expect, onTestFinished, vi } from "vitest"
import { Effect, MAJOR, Option, Schema } from "./support/effect.js"
import { FOREIGN_JSON, JSON_CARRIERS, recordOf } from "./support/foreign.js"
import { seeded } from "./support/random.js"
import { bytes, fails, range, test } from "./support/test.js"

const { Array: List, BigInt: Big, Number: Num, String: Text, Struct, Union } = Schema

/** The flags and the bytes, as Latin-1, that a modify leaves of an item. Its result must equal the next read. */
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

const ID = 2n ** 53n + 1n

/** Expects each codec for JSON to turn the one text into the other. */
function* rewrites(schema, text: string, change, expected: string, carriers = FOREIGN_JSON) {
  for (const [codec, flags] of carriers) {
    expect(yield* modified(codec(schema), flags, text, change), text).toEqual([flags, expected])
  }
}

test("an integer in JSON stays an integer, and a string of digits a string", function*() {
  for (const id of [Big, Schema.BigIntFromSelf]) {
    const Row = Struct({ id, n: Num })
    yield* rewrites(Row, `{"id":${ID},"n":1}`, (row) => ({ ...row, n: 2 }), `{"id":${ID},"n":2}`)
    yield* rewrites(Row, `{"id":${ID},"n":1}`, (row) => ({ ...row, id: ID + 2n }), `{"id":${ID + 2n},"n":1}`)
    yield* rewrites(List(Schema.NullOr(id)), "[1,null]", ([first]) => [first, 2n, ID], `[1,2,${ID}]`)
  }
  yield* rewrites(Struct({ a: Big, b: Big }), `{"a":"1","b":1}`, () => ({ a: 2n, b: 2n }), `{"a":"2","b":2}`)
  yield* rewrites(List(Big), `["1"]`, (ids) => [...ids, 2n], `["1","2"]`)
  yield* rewrites(Struct({ a: Big, b: Text }), `{"a":1,"b":"1"}`, () => ({ a: 2n, b: "2" }), `{"a":2,"b":"2"}`)
  const { message } = yield* fails("InvalidArgument", modified(Codec.php(List(Big)), 6, "[1]", () => [2n ** 63n]))
  expect(message).toMatch(/at 0 .*64 bits/)
})

test("a large integer under a schema for anything is written back as an integer", function*() {
  for (const any of [Schema.Unknown, Schema.Any]) {
    const [Row, text] = [Struct({ data: any }), `{"data":{"id":${ID},"n":1}}`]
    const putting = (more) => ({ data }) => ({ data: { ...data, ...more } })
    yield* rewrites(Row, text, putting({ n: 2 }), `{"data":{"id":${ID},"n":2}}`, JSON_CARRIERS)
    yield* rewrites(Row, text, putting({ id: ID + 2n }), `{"data":{"id":${ID + 2n},"n":1}}`, JSON_CARRIERS)
    yield* rewrites(Row, text, ({ data }) => ({ data: [data.id] }), `{"data":[${ID}]}`, JSON_CARRIERS)
  }
})

test("a float in JSON stays a float", function*() {
  const Pair = Struct({ a: Num, b: Num })
  yield* rewrites(Pair, `{"a":2.0,"b":1}`, (pair) => ({ ...pair, b: 2 }), `{"a":2.0,"b":2}`)
  yield* rewrites(Pair, `{"a":1.5,"b":-0.0}`, (pair) => ({ ...pair, a: 2 }), `{"a":2.0,"b":-0.0}`)
  yield* rewrites(List(Num), "[1.0,2.0]", (list) => list.map((n) => n + 1), "[2.0,3.0]")
  yield* rewrites(List(Num), "[1,2.0,3]", (list) => list.slice(1), "[2.0,3]")
})

test("JSON keeps its order, its formatting and the fields that the schema does not know", function*() {
  const Row = Struct({ n: Num, at: Schema.Date, note: Schema.optional(Text) })
  const rest = `"at":"2020-01-01T02:00:00+02:00","__proto__":{"id": ${ID}}`
  yield* rewrites(Row, `{"note":"",${rest},"n":1}`, ({ at }) => ({ at, n: 2 }), `{${rest},"n":2}`)
  // The function may change the value that it is given.
  yield* rewrites(Row, `{${rest},"n":1}`, (row) => Object.assign(row, { n: 2 }), `{${rest},"n":2}`)
  const Counts = recordOf(Num)
  yield* rewrites(Counts, `{"9":1,"b":1,"2":1}`, (old) => ({ ...old, 2: 2, 1: 0 }), `{"9":1,"b":1,"2":2,"1":0}`)
  yield* rewrites(Counts, `{"a":1.0,"b":2}`, ({ a, b }) => ({ b, a }), `{"b":2,"a":1.0}`)
  yield* rewrites(Counts, `{"a":1.0}`, (old) => ({ z: 1, ...old }), `{"z":1,"a":1.0}`)
})

test("the entries of a list keep their own unknown fields, wherever they move", function*() {
  const { below } = seeded(3)
  const Rows = List(Struct({ n: Num, id: Num }))
  for (const round of range(100)) {
    const rows = range(below(6)).map((id) => ({ id, n: below(4), secret: `of ${id}` }))
    const next = rows.filter(() => below(4) > 0).map((row) => ({ ...row, n: row.n + below(2) }))
      .concat(range(below(2)).map(() => ({ id: 9, n: below(4) })))
      .map((row) => [below(3), row]).sort(([a], [b]) => a - b).map(([, row]) => row)
    const [codec, flags] = FOREIGN_JSON[round % FOREIGN_JSON.length]
    const [, text] = yield* modified(
      codec(Rows),
      flags,
      JSON.stringify(rows),
      () => next.map(({ id, n }) => ({ id, n }))
    )
    expect(JSON.parse(text)).toEqual(next)
  }
  const Lines = List(Struct({ name: Text, n: Num }))
  const [a, b] = [`{"name":"a","n":1,"x":1}`, `{"name":"b","n":1,"x":2}`]
  yield* rewrites(Lines, `[${a},${b}]`, () => [{ name: "b", n: 2 }], `[{"name":"b","n":2,"x":2}]`)
})

test("PHP's lists stay lists for as long as their keys allow", function*() {
  const php = FOREIGN_JSON.filter(([codec, flags]) => codec === Codec.php || flags === 6)
  const Box = Struct({ map: recordOf(Num), n: Num })
  const putting = (more) => ({ map }) => ({ map: { ...map, ...more }, n: 2 })
  yield* rewrites(Box, `{"map":[],"n":1}`, putting({}), `{"map":[],"n":2}`, php)
  yield* rewrites(Box, `{"map":{},"n":1}`, putting({}), `{"map":{},"n":2}`, php)
  yield* rewrites(Box, `{"map":[5],"n":1}`, putting({ 1: 6 }), `{"map":[5,6],"n":2}`, php)
  yield* rewrites(Box, `{"map":[5],"n":1}`, putting({ a: 6 }), `{"map":{"0":5,"a":6},"n":2}`, php)
})

test("a default is stored only in an item that may be this library's own", function*() {
  const role = MAJOR === 3
    ? Schema.optionalWith(Text, { default: () => "guest" })
    : Text.pipe(Schema.withDecodingDefaultKey(Effect.succeed("guest")))
  const [User, change] = [Struct({ n: Num, role }), (user) => ({ ...user, n: 2 })]
  yield* rewrites(User, `{"n":1}`, change, `{"n":2}`, FOREIGN_JSON)
  yield* rewrites(User, `{"n":1}`, change, `{"n":2,"role":"guest"}`, [[Codec.json, 0]])
})

test("Codec.json replaces an item whole if it could have written it, and else keeps what it finds", function*() {
  const [Row, change, own] = [Struct({ id: Big, n: Num }), (row) => ({ ...row, n: 2 }), [[Codec.json, 0]]]
  yield* rewrites(Row, `{"id":"1","n":1.5,"secret":1}`, change, `{"id":"1","n":2}`, own)
  yield* rewrites(Row, `{"id": "1", "n": 1.5, "other": 1}`, change, `{"id":"1","n":2.0,"other":1}`, own)
  yield* rewrites(Row, `{"id":1,"n":1}`, change, `{"id":1,"n":2}`, own)
  yield* rewrites(Row, `{"id":${ID},"n":1}`, change, `{"id":${ID},"n":2}`, own)
})

test("an unknown field never changes what the new value means", function*() {
  const either = (id) =>
    Union(Struct({ is: Schema.Literal("a"), id }), Struct({ is: Schema.Literal("b"), id, x: Schema.optional(Num) }))
  const [text, change] = [`{"is":"a","id":1,"x":5}`, ({ id }) => ({ is: "b", id })]
  yield* rewrites(either(Num), text, change, `{"is":"b","id":1}`)
  // Written anew, this id would be a string.
  yield* fails("InvalidArgument", modified(Codec.php(either(Big)), 6, text, change))
})

test("what has no JSON form is refused by a modify too", function*() {
  const codec = Codec.php(Struct({ id: Big, any: Schema.Any }))
  for (const any of [new Map([[1, 2]]), NaN, 1n, new Date(0)]) {
    yield* fails("InvalidArgument", modified(codec, 6, `{"id":1,"any":0}`, ({ id }) => ({ id, any })))
  }
})

test("a union that holds itself costs no more at each level", function*() {
  let looks = 0
  const replies = List(Schema.suspend(() => Post))
  const Post = Union(Struct({ text: Big, replies }), Struct({ image: Big, replies }))
  const thread = (id) => `${`{"text":1,"replies":[`.repeat(60)}{"text":${id},"replies":[]}${"]}".repeat(60)}`
  const change = ({ replies, text }) => ({ text: text === ID ? ID + 2n : text, replies: replies.map(change) })
  // Without a bound, a failure would take for ever.
  const { flatMap } = Array.prototype
  const spy = vi.spyOn(Array.prototype, "flatMap").mockImplementation(function(...args) {
    if (++looks > 50_000) throw new Error("too many looks at the schema")
    return flatMap.apply(this, args)
  })
  onTestFinished(() => spy.mockRestore())
  yield* rewrites(Post, thread(ID), change, thread(ID + 2n), [[Codec.php, 6]])
})

test("bytes keep their JSON form where they have it, or would be read as text without it", function*() {
  const [ab, c] = MAJOR === 3 ? ["[97,98]", "[99]"] : [`"YWI="`, `"Yw=="`]
  expect(yield* modified(Codec.php(Schema.Uint8Array), 6, ab, () => bytes("c"))).toEqual([6, c])
  if (MAJOR === 4) return
  const either = Codec.php(Union(Text, Schema.Uint8Array))
  expect(yield* either.encode(bytes("ab"))).toEqual({ flags: 6, value: ab })
  expect(yield* modified(either, 0, "a", () => bytes("c"))).toEqual([6, c])
})

test("a set or a map with an order of its own changes nothing around it", function*() {
  const changed = function*(part, text, change) {
    const codec = Codec.python(Struct({ id: Big, price: Num, part }))
    const head = `{"id":7,"price":2.0,"owner":"ann","part":`
    const item = yield* Effect.gen(function*() {
      yield* Memcached.set("k", `${head}${text}}`, { flags: 16 })
      yield* Codec.modify(codec, "k", ({ value }) => ({ ...value, part: change(value.part) }))
      return Option.getOrThrow(yield* Codec.get(Codec.string, "k"))
    }).pipe(Effect.provide(MemcachedMemory.layer()))
    expect(item.slice(0, head.length)).toBe(head)
    return JSON.parse(item).part.sort()
  }
  const names = ["blue", "green", "new", "red", "sale"]
  const Entry = Struct({ n: Num })
  const Counts = MAJOR === 3 ? Schema.HashMap({ key: Text, value: Entry }) : Schema.HashMap(Text, Entry)
  const entries = (raised?: string) => names.map((name) => [name, { n: name === raised ? 2 : 1, secret: name }])
  for (const name of names) {
    const rest = names.filter((other) => other !== name)
    expect(yield* changed(Schema.HashSet(Text), JSON.stringify(names), HashSet.remove(name))).toEqual(rest)
    expect(yield* changed(Counts, JSON.stringify(entries()), HashMap.set(name, { n: 2 }))).toEqual(entries(name))
  }
  // No stored entry has the text that the schema would encode.
  const padded = JSON.stringify(range(9).map((n) => `0${n}`))
  for (const n of range(9)) {
    const left = yield* changed(Schema.HashSet(Schema.NumberFromString), padded, HashSet.remove(n))
    expect(left.map(Number).sort()).toEqual(range(9).filter((other) => other !== n))
  }
})

test("an entry never gets the fields of one with another id", function*() {
  const Rows = List(Struct({ id: Schema.optional(Num), n: Num }))
  const [a, b] = [`{"id":1,"n":1,"x":"a"}`, `{"id":2,"n":1,"x":"b"}`]
  const [text, raised] = [`[${a},${b}]`, `{"id":1,"n":2,"x":"a"}`]
  const [draft, draftJson] = [{ id: 0, n: 1 }, `{"id":0,"n":1}`]
  yield* rewrites(Rows, text, ([, two]) => [two, two], `[{"id":2,"n":1},${b}]`)
  yield* rewrites(Rows, text, ([, two]) => [{ n: 1 }, two], `[{"n":1},${b}]`)
  yield* rewrites(Rows, text, ([one, two]) => [{ ...one, n: 2 }, two, { n: 2 }], `[${raised},${b},{"n":2}]`)
  yield* rewrites(Rows, text, ([one]) => [draft, draft, { ...one, n: 2 }], `[${draftJson},${draftJson},${raised}]`)
  // An entry that is given its first id is still the same one.
  yield* rewrites(Rows, `[{"n":1,"x":"a"},${b}]`, ([, two]) => [{ id: 1, n: 1 }, two], text)
  yield* rewrites(Rows, `[{"n":1,"x":"a"},${b}]`, ([, two]) => [{ id: 1, n: 3 }, two], `[{"id":1,"n":3},${b}]`)
})

test("floats stay floats in a list whose length changes", function*() {
  yield* rewrites(List(Num), "[1.5,2.5]", (list) => [...list.map((n) => n * 2), 0.5], "[3.0,5.0,0.5]")
  yield* rewrites(List(Num), "[1.5,2]", (list) => [7, ...list], "[7,1.5,2]")
})

test("a number in JSON does not become a string by being infinite", function*() {
  for (const [codec, flags] of FOREIGN_JSON) {
    for (const [text, x] of [[`{"x":1.5}`, Infinity], [`{"x":1}`, -Infinity], [`{"x":1}`, NaN]]) {
      for (const schema of [Num, Union(Num, Text)]) {
        yield* fails("InvalidArgument", modified(codec(Struct({ x: schema })), flags, text, () => ({ x })))
      }
    }
  }
  yield* rewrites(Struct({ x: Union(Text, Num) }), `{"x":1.5}`, () => ({ x: "NaN" }), `{"x":"NaN"}`)
})

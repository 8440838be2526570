// Equal keys share an entry, different keys never do, and a key that had an entry of its own keeps its stored key.
import { Memcached, MemcachedMemory } from "effect-memcached"
import { transformSync } from "esbuild"
import TypeScript from "typescript"
import { describe, expect } from "vitest"
import { primaryKeysOf } from "../../src/internal/cache/entry/itemKeys.js"
import { counting } from "../support/caches.js"
import {
  BigDecimal,
  collections,
  Data,
  Effect,
  encodedBy,
  HashMap,
  HashSet,
  MAJOR,
  Option,
  Redacted,
  Schema
} from "../support/effect.js"
import { fails, logged, range, test } from "../support/test.js"

const { BigInt: Digits, BigIntFromSelf, DateFromSelf, Literal, Number: Num, String: Text, Struct, Union } = Schema
const { hashMapOf, hashSetOf, mapOf, setOf } = collections
const [Shop, Visit] = [Struct({ shop: Text }), Struct({ shop: Text, user: Text })]
const Either = Union(Shop, Visit)
const visits = [{ shop: "s" }, { shop: "s", user: "a" }, { shop: "s", user: "b" }]
class Cat extends Schema.Class("Cat")({ id: Num }) {}
class Dog extends Schema.Class("Dog")({ id: Num }) {}
class Point {
  constructor(readonly x: number) {}
  get double() {
    return 2 * this.x
  }
}
class Size {
  constructor(readonly x: number) {}
}
const COLOURS = HashSet.make("red", "green", "blue", "cyan", "black")
const EPOCH = new Date(0)

const cacheOf = (key) =>
  Effect.gen(function*() {
    const client = yield* MemcachedMemory.make()
    return { client, cache: yield* Effect.provideService(counting(undefined, { key }).make, Memcached, client) }
  })

describe("different keys", () => {
  for (const [name, key, keys] of [
    ["a member of a union that another one swallows", Either, visits],
    ["the same, with a field that nobody names", Either, visits.map((visit) => ({ ...visit, extra: 1 }))],
    ["the same, in a list", Schema.Array(Either), visits.map((visit) => [visit])],
    ["the same, in an Option", Schema.OptionFromNullOr(Either), visits.map(Option.some)],
    ["the same, in a set", setOf(Either), visits.map((visit) => new Set([visit, { shop: "t" }]))],
    ["the same, suspended", Struct({ at: Schema.suspend(() => Either) }), visits.map((at) => ({ at }))],
    [
      "the same, inside the members",
      Union(Struct({ at: Schema.Array(Shop) }), Struct({ at: Schema.Array(Visit) })),
      visits.map((visit) => ({ at: [visit] }))
    ],
    ["classes in a set", setOf(Union(Cat, Dog)), [Cat, Dog].map((Pet) => new Set([new Pet({ id: 1 })]))],
    [
      "classes in an Option",
      Schema.OptionFromNullOr(Union(Cat, Dog)),
      [Cat, Dog].map((Pet) => Option.some(new Pet({ id: 1 })))
    ],
    ["a bigint as digits, then a string", Union(Digits, Text), [1n, "1"]],
    ["a string, then a bigint as digits", Union(Text, Digits), [1n, "1"]],
    ["a bigint or a string in a field", Struct({ id: Union(BigIntFromSelf, Text), n: BigIntFromSelf }), [
      { id: 1n, n: 2n },
      { id: "1", n: 2n }
    ]],
    ["a date or its text", Struct({ at: Union(DateFromSelf, Text) }), [{ at: EPOCH }, { at: EPOCH.toISOString() }]],
    [
      "a union inside a Redacted",
      (Schema.RedactedFromValue ?? Schema.Redacted)(Union(Digits, Text)),
      [1n, "1"].map((id) => Redacted.make(id))
    ],
    ...MAJOR === 3
      ? [["instances with the same fields", Union(Schema.instanceOf(Point), Schema.instanceOf(Size)), [
        new Point(1),
        new Size(1)
      ]]]
      : [],
    ["a gap or null", Schema.Array(Schema.NullishOr(Text)), [[undefined], [null]]],
    ["none or null", Schema.OptionFromNullOr(Schema.NullOr(Text)), [Option.none(), Option.some(null)]],
    ["classes with the same fields", Union(Cat, Dog), [new Cat({ id: 1 }), new Dog({ id: 1 })]],
    [
      "lists in another order, beside a set",
      Struct({ list: Schema.Array(Text), set: setOf(Text) }),
      [["a", "b"], ["b", "a"]].map((list) => ({ list, set: new Set(list) }))
    ],
    ["a map with its sides swapped", mapOf(Text, Text), [
      new Map([["b", "a"], ["c", "d"]]),
      new Map([["a", "b"], ["c", "d"]])
    ]]
  ]) {
    test(name, function*() {
      const { cache } = yield* cacheOf(key)
      const own = keys.map((_, i) => `v${i + 1}`)
      expect(yield* logged(Effect.forEach([...keys, ...keys], cache.get))).toMatchObject({
        value: [...own, ...own],
        log: ""
      })
      yield* cache.invalidate(keys.at(-1))
      expect([...(yield* cache.getMany(keys)).values()]).toEqual(own.with(-1, `v${keys.length + 1}`))
    })
  }
})

describe("equal keys", () => {
  const many = range(100).map(String)
  const both = (build) => [build(many), build(many.toReversed())]
  const pairs = (names) => names.map((name) => [name, Number(name)])
  for (const [name, key, [one, same]] of [
    ["a set", Struct({ tags: setOf(Text) }), both((names) => ({ tags: new Set(names) }))],
    ["a map", mapOf(Text, Num), both((names) => new Map(pairs(names)))],
    [
      "sets in a set",
      setOf(setOf(Text)),
      both((names) => new Set(names.map((name) => new Set(name < "5" ? [name, "x"] : ["x", name]))))
    ],
    ["a set in an Option", Schema.OptionFromNullOr(setOf(Text)), both((names) => Option.some(new Set(names)))],
    ["a HashSet", hashSetOf(Shop), both((names) => HashSet.fromIterable(names.map((shop) => ({ shop }))))],
    ["a HashMap", hashMapOf(Shop, Num), both((names) => HashMap.fromIterable(names.map((shop) => [{ shop }, 1])))],
    ["a small HashSet", hashSetOf(Text), [["x", "a", "m"], ["m", "a", "x"]].map(HashSet.fromIterable)],
    [
      "a decimal",
      Struct({ price: Schema.BigDecimal }),
      [0, 1].map(() => ({ price: BigDecimal.normalize(BigDecimal.make(1990n, 2)) }))
    ],
    ["what an encoder normalises", Struct({ name: encodedBy((name) => name.toLowerCase()), id: Union(Text, Num) }), [
      { name: "Bob", id: 1 },
      { name: "bob", id: 1 }
    ]],
    ["a field that only a union elsewhere names", Struct({ by: Either }), [
      { by: visits[0] },
      { by: visits[0], user: "a" }
    ]],
    ["a field that nobody names", Either, [visits[1], { ...visits[1], extra: 1 }]]
  ]) {
    test(name, function*() {
      const { cache } = yield* cacheOf(key)
      expect([yield* cache.get(one), yield* cache.get(same)]).toEqual(["v1", "v1"])
      yield* cache.invalidate(same)
      expect(yield* cache.get(one)).toBe("v2")
    })
  }
})

describe("the entry key stays", () => {
  const Tagged = Union(
    Struct({ t: Literal("a"), id: BigIntFromSelf }),
    Struct({ t: Literal("b"), id: Text, user: Text })
  )
  for (const [name, key, value, text] of [
    ["of the key that the JSON decodes to", Either, visits[0], `\0{"shop":"s"}`],
    ["of a union in a safe order", Union(Visit, Shop), visits[1], `\0{"shop":"s","user":"a"}`],
    ["of a key with more fields than its schema", Shop, visits[1], `\0{"shop":"s"}`],
    ["of a tagged member with another's field", Tagged, { t: "a", id: 1n, user: "u" }, `\0{"id":"1","t":"a"}`],
    ["of a bigint alone", Digits, 1n, "1"],
    [
      "of a date",
      Struct({ at: DateFromSelf, id: Union(Text, Num) }),
      { at: EPOCH, id: 1 },
      `\0{"at":"1970-01-01T00:00:00.000Z","id":1}`
    ],
    ["of a class", Cat, new Cat({ id: 1 }), `\0{"id":1}`],
    ...MAJOR === 3
      ? [
        ["of an instance with public fields", Schema.NullOr(Schema.instanceOf(Point)), new Point(1), `\0{"x":1}`],
        [
          "of a tagged class that is not encoded",
          Schema.Unknown,
          new (Data.TaggedClass("T"))({ id: 1 }),
          `\0{"_tag":"T","id":1}`
        ],
        ["of Data that has been hashed", Schema.Unknown, [...HashSet.make(Data.struct({ id: 1 }))][0], `\0{"id":1}`]
      ]
      : [],
    ["of an encoder that has no inverse", encodedBy((id) => `u:${id}`), "1", "u:1"],
    ["of one whose decoder throws", encodedBy((id) => `u:${id}`, () => JSON.parse("")), "1", "u:1"],
    ["of a HashSet", hashSetOf(Text), COLOURS, `\0${JSON.stringify([...COLOURS])}`],
    ["of a list", Schema.Array(Text), ["b", "a"], `\0["b","a"]`],
    ["of a set in order", setOf(Text), new Set(["a", "b"]), `\0["a","b"]`],
    ...MAJOR === 3 ? [["of a bigint beside a string", Union(BigIntFromSelf, Text), 1n, `\0"1"`]] : []
  ]) {
    test(name, function*() {
      const { cache, client } = yield* cacheOf(key)
      yield* cache.get(value)
      expect(Option.isSome(yield* client.gets(primaryKeysOf("test")(text)))).toBe(true)
    })
  }
})

describe("a key that JSON cannot tell from others is not cached", () => {
  // The classes are source text, so that the compiler does not transform them.
  const classOf = (source: string) => new Function("ids", "ID", `return ${source}`)(new WeakMap(), Symbol("id"))
  for (const [name, source] of [
    ["a private field", "class { #id; constructor(id) { this.#id = id } }"],
    ["one beside a public field", "class { kind = 1; #id; constructor(id) { this.#id = id } }"],
    ["one of a base class", "class extends class { #id; constructor(id) { this.#id = id } } { kind = 1 }"],
    ["a WeakMap", "class { kind = 1; constructor(id) { ids.set(this, id) } }"],
    ["a symbol", "class { kind = 1; constructor(id) { this[ID] = id } }"],
    [
      "a field that is not enumerable",
      "class { constructor(id) { return Object.defineProperty(Object.create(this), 'id', { value: id }) } }"
    ],
    [
      "a WeakMap outside the class",
      "(() => { const note = (key) => (id) => ids.set(key, id); return class { constructor(id) { note(this)(id) } } })()"
    ]
  ]) {
    test(name, function*() {
      const Id = classOf(source)
      for (const [schema, keyOf] of [
        [Schema.instanceOf(Id), (id) => new Id(id)],
        [Struct({ ids: Schema.Array(Schema.Unknown) }), (id) => ({ ids: [new Id(id)] })]
      ]) {
        const { cache } = yield* cacheOf(schema)
        const { log, value } = yield* logged(Effect.forEach([1, 2], (id) => cache.get(keyOf(id))))
        expect([value, log]).toEqual([["v1", "v2"], expect.stringContaining("Invalid key")])
        yield* fails("InvalidArgument", cache.set(keyOf(1), "set"))
      }
    })
  }
})

test("instances of two classes share no entry under Schema.Unknown", function*() {
  const { cache } = yield* cacheOf(Schema.Unknown)
  const keys = [new Point(1), new Size(1), new Cat({ id: 1 }), new Dog({ id: 1 }), { x: 1 }]
  expect(new Set(yield* Effect.forEach(keys, cache.get)).size).toBe(5)
})

describe.each(["es2021", "esnext"])("compiled for %s", (target) => {
  const compilers = [
    (source) =>
      transformSync(source, {
        loader: "ts",
        target,
        tsconfigRaw: { compilerOptions: { useDefineForClassFields: true } }
      }).code,
    (source) => TypeScript.transpileModule(source, { compilerOptions: { target } }).outputText
  ]
  test("a private field keeps a key from being cached, and nothing else in its class does", function*() {
    if (MAJOR === 4) {
      return yield* fails("InvalidArgument", (yield* cacheOf(Schema.instanceOf(Point))).cache.set(new Point(1), ""))
    }
    for (const [source, isCached] of [
      ["class K extends Data.Class { #id; constructor(id) { super({ kind: 1 }); this.#id = id } }", false],
      ["class K { kind = 1; #id = Math.random() }", false],
      ["class K { id; constructor(id) { this.id = id } equals(other) { return Object.is(this, other) } }", true],
      ["class K { static #count = 0; id; constructor(id) { this.id = id; this.#check() } #check() {} }", true]
    ]) {
      for (const compile of compilers) {
        const K = new Function("Data", `${compile(source)}; return K`)(Data)
        const { cache } = yield* cacheOf(Schema.instanceOf(K))
        const values = yield* Effect.forEach([1, 2, 1], (id) => cache.get(new K(id)))
        expect(values, compile(source)).toEqual(["v1", "v2", isCached ? "v1" : "v3"])
      }
    }
  })
})

import { Codec, Memcached } from "effect-memcached"
import { randomBytes } from "node:crypto"
import { deflateSync } from "node:zlib"
import { expect } from "vitest"
import { Duration, Effect, Either, MAJOR, Option, Schema } from "./support/effect.js"
import { bytes, fails, onEveryLayer, test, together } from "./support/test.js"

const { none, some } = Option
const fieldsIn = (S) => S.Struct({ name: S.String, born: S.Date, id: S.BigInt })
const user = Codec.json(fieldsIn(Schema))
const value = { name: "naïve \ud800", born: new Date(1e12), id: 2n ** 70n }
const stored = (key: string) => Effect.flatten(Memcached.gets(key))

onEveryLayer((test) => {
  test("typed values come back typed", function*() {
    expect(yield* Codec.get(user, "k")).toEqual(none())
    yield* Codec.set(user, "k", value, { ttl: "1 hour" })
    expect(yield* Codec.get(user, "k")).toEqual(some(value))
    expect(yield* Codec.getMany(user, ["none", "k"])).toEqual(new Map([["k", value]]))
    expect(yield* Codec.getAndTouch(user, "k", { ttl: "0 seconds" })).toEqual(some(value))
    expect(yield* Codec.getAndTouch(user, "k", { ttl: "1 hour" })).toEqual(none())
  })

  test("what does not decode names the key and the cause, and not the value", function*() {
    const cases = [
      ["{\"name\": secret", /not JSON/],
      ["{\"name\": [\"secret\"]}", /at name: expected string/],
      ["{\"name\": \"secret\"}", /at born: expected a value/],
      ["{\"name\": \"\", \"born\": \"secret\", \"id\": \"1\"}", /at born/],
      [Uint8Array.of(255), /not UTF-8/]
    ] as const
    for (const [text, cause] of cases) {
      yield* Memcached.set("k", text)
      const { message } = yield* fails("DecodeError", Codec.get(user, "k"))
      expect(message).toMatch(cause)
      expect(message).toContain("\"k\" with flags 0")
      expect(message).not.toContain("secret")
    }
  })

  test("what would not come back is refused, and the item stays", function*() {
    yield* Memcached.set("k", "old")
    const anything = Codec.json(Schema.Unknown)
    const refused = [
      [user, { name: 5 }],
      ...[undefined, { n: NaN }, 1n].map((bad) => [anything, bad]),
      [Codec.string, 5],
      [Codec.compressed(Codec.string, { threshold: 0 }), "\ud800".repeat(100)],
      [Codec.compressed(Codec.string, { maxSize: 2 }), "abc"],
      [Codec.compressed(Codec.string, { level: 99 }), "abc"],
      [Codec.bytes, "text"],
      [Codec.make({ encode: () => ({ value: "v", flags: -1 }), decode: String }), ""]
    ]
    for (const [codec, bad] of refused) yield* fails("InvalidArgument", Codec.set(codec, "k", bad))
    expect(yield* Codec.get(Codec.string, "k")).toEqual(some("old"))
  })

  test("whatever set accepts comes back equal", function*() {
    const date = new Date(1e12)
    class Point extends Schema.Class("Point")({ x: Schema.Number }) {}
    const mustWork = [
      [Schema.Struct({ at: Schema.Date, note: Schema.optional(Schema.String) }), { at: date, note: undefined }],
      [Schema.Array(Point), [new Point({ x: 1 })]],
      [Schema.Option(Schema.Struct({ a: Schema.Null })), Option.some({ a: null })],
      [Schema.Duration, Duration.seconds(5)],
      [Schema.Unknown, { a: [1, { b: null }] }]
    ]
    const mayWork = [
      [Schema.Struct({ at: Schema.DateFromSelf }), { at: date }],
      [Schema.Union(Schema.String, Schema.Date), date],
      [Schema.Uint8ArrayFromSelf, Uint8Array.of(1)],
      [Schema.Array(Schema.UndefinedOr(Schema.Number)), [undefined]],
      [Schema.Number, Infinity],
      ...[date, new Map([[1, 2]]), new Set([1]), /a/, Option.some(1), () => 1].map((part) => [Schema.Any, { part }])
    ]
    for (const pair of [...mustWork, ...mayWork]) {
      const [codec, given] = [Codec.json(pair[0]), pair[1]]
      const outcome = yield* Effect.either(Codec.set(codec, "k", given))
      if (Either.isRight(outcome)) expect(yield* Codec.get(codec, "k")).toEqual(some(given))
      else {
        expect([Either.merge(outcome)._tag, mayWork.includes(pair)], Either.merge(outcome).message).toEqual([
          "InvalidArgument",
          true
        ])
      }
    }
    // A schema may drop what it does not know.
    yield* Codec.set(Codec.json(Schema.Struct({ a: Schema.Number, b: Schema.optional(Schema.Number) })), "k", {
      a: 1,
      b: undefined,
      c: date
    })
    expect(yield* Memcached.get("k")).toEqual(some("{\"a\":1}"))
  })

  test("modify keeps the flags by which another client knows its format", function*() {
    const numbers = Codec.json(Schema.Array(Schema.Number))
    for (const flags of [6, 16, 6 | 42 << 16]) {
      for (const codec of [numbers, Codec.compressed(numbers, { threshold: 0 }), Codec.string, Codec.bytes]) {
        yield* Memcached.set("k", `[${"1,".repeat(100)}1]`, { flags })
        yield* Codec.modify(codec, "k", Option.getOrThrow)
        expect((yield* stored("k")).flags).toBe(flags)
      }
    }
    const shrinking = Codec.compressed(Codec.string, { threshold: 50 })
    yield* Codec.set(shrinking, "k", "a".repeat(100))
    yield* Codec.modify(shrinking, "k", () => "a")
    expect(yield* stored("k")).toMatchObject({ flags: 0, value: bytes("a") })
  })

  test("reads the plain JSON of PHP and Python, and none of their other formats", function*() {
    const numbers = Codec.compressed(Codec.json(Schema.Array(Schema.Number)))
    for (const flags of [0, 6, 16, 6 | 42 << 16]) {
      yield* Memcached.set("k", "[1, 2]", { flags })
      expect(yield* Codec.get(numbers, "k")).toEqual(some([1, 2]))
    }
    for (const flags of [1, 4, 5, 8, 24, 54, 80, 86]) {
      yield* Memcached.set("k", "[1, 2]", { flags })
      for (const codec of [numbers, Codec.string]) {
        expect((yield* fails("DecodeError", Codec.get(codec, "k"))).flags).toBe(flags)
      }
    }
    // As PHP compresses: the length, then zlib.
    yield* Memcached.set("k", Buffer.concat([Buffer.of(6, 0, 0, 0), deflateSync("[1, 2]")]), { flags: 54 })
    expect((yield* fails("DecodeError", Memcached.get("k"))).message).toContain("\"k\" with flags 54")
  })

  test("compresses what is large and gets smaller, and caps what it inflates", function*() {
    const codec = Codec.compressed(Codec.bytes, { threshold: 100, maxSize: 50_000 })
    for (const [plain, flags] of [
      [new Uint8Array(99), 0],
      [new Uint8Array(randomBytes(500)), 0],
      [new Uint8Array(50_000), 256]
    ]) {
      yield* Codec.set(codec, "k", plain)
      expect((yield* stored("k")).flags).toBe(flags)
      expect(yield* Codec.get(codec, "k")).toEqual(some(plain))
    }
    for (const plain of [Codec.bytes, Codec.string]) {
      expect((yield* fails("DecodeError", Codec.get(plain, "k"))).message).toContain("Codec.compressed")
    }
    for (const [bad, cause] of [[deflateSync(new Uint8Array(50_001)), "maxSize"], [bytes("junk"), "not a zlib"]]) {
      yield* Memcached.set("k", bad, { flags: 256 })
      expect((yield* fails("DecodeError", Codec.get(codec, "k"))).message).toContain(cause)
    }
  })

  test("a codec of one's own keeps its flags, and modify with it is atomic", function*() {
    const count = Codec.make({
      encode: (n: number) => ({ value: `${n}`, flags: 2 ** 31 }),
      decode: ({ flags, value }) => {
        if (flags !== 2 ** 31) throw new Error("not a count")
        return Number(Buffer.from(value).toString())
      }
    })
    yield* together(20, () => Codec.modify(count, "k", (old) => Option.getOrElse(old, () => 0) + 1))
    expect(yield* Codec.get(count, "k")).toEqual(some(20))
    yield* Memcached.set("k", "1")
    expect((yield* fails("DecodeError", Codec.get(count, "k"))).message).toContain("not a count")
  })
})

test("a refusal of JSON names its cause and its path", function*() {
  class Cookie {
    toJSON() {
      return {}
    }
  }
  const circle = { self: {} }
  circle.self = circle
  const cases = [
    [{ maxAge: 1, toJSON: () => ({}) }, "an object with a toJSON method"],
    [new Cookie(), "an instance of Cookie with a toJSON method"],
    [new Error("no"), "an instance of Error"],
    [new Map(), "an instance of Map"],
    [{ *[Symbol.iterator]() {} }, "an object that is not plain"],
    [() => 1, "a function"],
    [1n, "a bigint"],
    [NaN, "NaN or an infinity"],
    [undefined, "undefined"],
    [circle, "a circle"],
    [JSON.parse(`${"[".repeat(2001)}${"]".repeat(2001)}`), "more than 2000 levels"]
  ]
  for (const any of [Schema.Unknown, Schema.Any]) {
    for (const make of [Codec.json, Codec.php, Codec.python]) {
      const codec = make(Schema.Struct({ at: Schema.Date, session: any }))
      const refusalOf = (part) =>
        fails("InvalidArgument", codec.encode({ at: new Date(0), session: { list: [0, part] } }))
      for (const [part, cause] of cases) {
        const { message } = yield* refusalOf(part)
        expect(message).toContain(`it holds ${cause} at session.list.1`)
        expect(message.length).toBeLessThan(300)
      }
      expect((yield* refusalOf(new Date(0))).message).toContain("read back as it is at session.list.1")
    }
    const { message } = yield* fails("InvalidArgument", Codec.json(any).encode({ cookie: new Cookie() }))
    expect(message).toContain("toJSON method at cookie")
  }
})

test("a value that JSON would change is refused with what it is, and what it would become", function*() {
  const refusal = (codec, value) => Effect.map(Effect.flip(codec.encode(value)), ({ message }) => message)
  const codec = Codec.json(Schema.Struct({ data: Schema.Unknown }))
  expect(yield* refusal(codec, { data: new Date(0) })).toMatch(/Date.* at data|at data: a Date/)
  expect(yield* refusal(Codec.python(Schema.Unknown), { a: 1 })).toContain("an object would come back as a string")
  if (MAJOR === 4) expect(yield* refusal(codec, { data: [new class Money {}()] })).toContain("Money at data.0")
})

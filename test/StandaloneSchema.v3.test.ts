// The codec for schemas of the `@effect/schema` package.
import * as Standalone from "@effect/schema/Schema"
import { Codec, Memcached } from "effect-memcached"
import * as StandaloneSchema from "effect-memcached/StandaloneSchema"
import { expect } from "vitest"
import { Option, Schema } from "./support/effect.js"
import { bytes, fails, onEveryLayer, test } from "./support/test.js"

const fieldsIn = (S) => S.Struct({ name: S.String, born: S.Date, id: S.BigInt })
const [user, standaloneUser] = [Codec.json(fieldsIn(Schema)), StandaloneSchema.json(fieldsIn(Standalone))]
const value = { name: "naïve \ud800", born: new Date(1e12), id: 2n ** 70n }

onEveryLayer((test) => {
  test("either Schema package reads what the other wrote, and neither is taken for the other", function*() {
    for (const writer of [user, standaloneUser]) {
      yield* Codec.set(writer, "k", value, { ttl: "1 hour" })
      for (const reader of [user, standaloneUser]) expect(yield* Codec.get(reader, "k")).toEqual(Option.some(value))
    }
    const { message } = yield* fails("DecodeError", Codec.get(Codec.json(fieldsIn(Standalone)), "k"))
    expect(message).toContain("StandaloneSchema.json")
    yield* fails("InvalidArgument", Codec.set(StandaloneSchema.json(fieldsIn(Schema)), "k", value))
  })

  test("what does not decode names the cause, and not the value", function*() {
    const cases = [
      ["{\"name\": secret", /not JSON/],
      ["{\"name\": [\"secret\"]}", /at name: expected string/],
      ["{\"name\": \"secret\"}", /at born: expected a value/],
      ["{\"name\": \"\", \"born\": \"secret\", \"id\": \"1\"}", /at born/],
      [Uint8Array.of(255), /not UTF-8/]
    ] as const
    for (const [text, cause] of cases) {
      yield* Memcached.set("k", text)
      const { message } = yield* fails("DecodeError", Codec.get(standaloneUser, "k"))
      expect(message).toMatch(cause)
      expect(message).not.toContain("secret")
    }
  })
})

test("an integer past 2^53 is exact or refused", function*() {
  const item = { flags: 6, value: bytes("[9007199254740993,1]") }
  const listOf = (entry) => StandaloneSchema.json(Standalone.Array(entry))
  expect(yield* listOf(Standalone.BigInt).decode("k", item)).toEqual([9007199254740993n, 1n])
  yield* fails("DecodeError", listOf(Standalone.Number).decode("k", item))
})

// What Effect 3 derives from a command's Schema is unaffected by the check for misspelt options.
import { Command } from "effect-memcached"
import { expect, it } from "vitest"
import { Arbitrary, FastCheck, JSONSchema, Pretty, Schema } from "./support/effect.js"

const get = { _tag: "Get", key: "k" }

it("it has a JSON Schema, an Arbitrary, an Equivalence and a Pretty", () => {
  const { additionalProperties, patternProperties, properties } = JSONSchema.make(Command.Get).$defs.Get
  expect([Object.keys(properties), additionalProperties, patternProperties])
    .toEqual([["_tag", "key", "groupKey", "failover"], false, undefined])
  const samples = FastCheck.sample(Arbitrary.make(Command.Get), { seed: 1, numRuns: 100 })
  expect(new Set(samples.flatMap(Object.keys))).toEqual(new Set(Object.keys(properties)))
  expect(Schema.equivalence(Command.Command)(get, { ...get, traceId: "t" })).toBe(true)
  expect(Pretty.make(Command.Command)(get)).toBe(`{ "_tag": "Get", "key": "k" }`)
})

it("an app can extend it, and the check stays", () => {
  const decode = Schema.decodeUnknownSync(Schema.extend(Command.Command, Schema.Struct({ at: Schema.Number })))
  expect(decode({ ...get, at: 1, other: 2 })).toStrictEqual({ ...get, at: 1 })
  expect(() => decode({ ...get, at: 1, tll: 2 })).toThrow("misspelling")
  expect(Schema.decodeUnknownSync(Schema.partial(Command.Get))({ key: "k" })).toStrictEqual({ key: "k" })
  expect(Schema.decodeUnknownSync(Command.Get.pipe(Schema.omit("key")))(get)).toStrictEqual({ _tag: "Get" })
})

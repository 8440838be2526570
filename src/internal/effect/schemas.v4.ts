/** The pieces of the JSON of commands and errors, in Effect 4's Schema. Users store that JSON, so it never changes. */
import * as Duration from "effect/Duration"
import * as Schema from "effect/Schema"
import * as SchemaTransformation from "effect/SchemaTransformation"
import type { SchemaOf } from "./types.js"

/** Whichever schema. */
export type AnySchema = Schema.Top

/** Puts a schema's encoded string under a name, so that a union can tell it from other strings. */
const under = <A>(name: string, schema: SchemaOf<A, string>): AnySchema =>
  Schema.Struct({ [name]: Schema.String }).pipe(Schema.decodeTo(
    schema,
    SchemaTransformation.transform({ decode: (wrapped) => wrapped[name]!, encode: (text) => ({ [name]: text }) })
  ))

/** As Effect 3 writes a duration. It has no negative ones, and here they mean the same as zero. */
const duration = Schema.Union([
  Schema.TaggedStruct("Millis", { millis: Schema.Number }),
  Schema.TaggedStruct("Nanos", { nanos: Schema.BigIntFromString }),
  Schema.TaggedStruct("Infinity", {}),
  Schema.Tuple([Schema.Number, Schema.Number])
]).pipe(Schema.decodeTo(
  Schema.Duration,
  SchemaTransformation.transform({
    decode: (json) =>
      Duration.fromInputUnsafe(
        !("_tag" in json) ? json : json._tag === "Millis" ? json.millis : json._tag === "Nanos" ? json.nanos : Infinity
      ),
    encode: (given) => {
      const { value } = Duration.max(given, Duration.zero)
      return value._tag === "Millis" || value._tag === "Nanos" ? value : { _tag: "Infinity" as const }
    }
  })
))

/** The JSON forms of what JSON lacks. */
export const forms: Record<"bytes" | "bigint" | "duration" | "date" | "utc" | "zoned", AnySchema> = {
  bytes: under("base64", Schema.Uint8ArrayFromBase64),
  bigint: Schema.BigIntFromString,
  duration,
  date: Schema.DateFromString,
  utc: under("utc", Schema.DateTimeUtcFromString),
  zoned: under("zoned", Schema.DateTimeZonedFromString)
}

/** The first of the members that fits. */
export const union = (...members: ReadonlyArray<AnySchema>): AnySchema => Schema.Union(members)

/** A list of pairs. */
export const pairs = (first: AnySchema, second: AnySchema): AnySchema => Schema.Array(Schema.Tuple([first, second]))

/** A tagged struct that is named after its tag. It refuses the fields that `isRefused` picks, with that message. */
export const tagged = (
  tag: string,
  fields: Schema.Struct.Fields,
  isRefused: (name: string) => boolean,
  message: string
): AnySchema => {
  // Only an index signature sees a field that the struct would drop.
  const refused = Schema.Record(
    Schema.String.check(
      Schema.makeFilter(isRefused, { representation: { id: "effect-memcached/refusedField", payload: null } })
    ),
    Schema.Never.annotate({ message })
  )
  return Schema.StructWithRest(Schema.TaggedStruct(tag, fields), [refused]).annotate({ identifier: tag })
}

/** Builds an error. One that is put together by hand would not be equal to one from `new`. */
export const construct = <Fields, E extends object>(Class: new(fields: Fields) => E, fields: Fields): E =>
  new Class(fields)

/** Makes `console.log` of such errors show their message, which is no field. */
export const showMessages = (classes: ReadonlyArray<{ readonly prototype: Error }>): void => {
  for (const { prototype } of classes) {
    Object.defineProperty(prototype, Symbol.for("nodejs.util.inspect.custom"), {
      value(this: Error) {
        return { ...Object.fromEntries(Object.entries(this)), message: this.message }
      }
    })
  }
}

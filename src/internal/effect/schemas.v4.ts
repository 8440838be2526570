/** Effect 4's schemas for the parts of commands and errors. Users store their JSON, so it never changes. */
import * as Duration from "effect/Duration"
import * as Schema from "effect/Schema"
import * as SchemaTransformation from "effect/SchemaTransformation"
import type { SchemaOf } from "./types.js"

/** Any schema. */
export type AnySchema = Schema.Top

/** Wraps a schema's encoded string as `{ [name]: string }`, so that a union can tell it from other strings. */
const inField = <A>(name: string, schema: SchemaOf<A, string>): AnySchema =>
  Schema.Struct({ [name]: Schema.String }).pipe(Schema.decodeTo(
    schema,
    SchemaTransformation.transform({ decode: (wrapped) => wrapped[name]!, encode: (text) => ({ [name]: text }) })
  ))

/** Effect 3's JSON form of a duration. That has no negative durations, so they are encoded as zero. */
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

/** The JSON encodings of the types that JSON lacks. */
export const forms: Record<"bytes" | "bigint" | "duration" | "date" | "utc" | "zoned", AnySchema> = {
  bytes: inField("base64", Schema.Uint8ArrayFromBase64),
  bigint: Schema.BigIntFromString,
  duration,
  date: Schema.DateFromString,
  utc: inField("utc", Schema.DateTimeUtcFromString),
  zoned: inField("zoned", Schema.DateTimeZonedFromString)
}

/** A union, in which the first matching member wins. */
export const union = (...members: ReadonlyArray<AnySchema>): AnySchema => Schema.Union(members)

/** A list of pairs. */
export const pairs = (first: AnySchema, second: AnySchema): AnySchema => Schema.Array(Schema.Tuple([first, second]))

/** A tagged struct whose identifier is its tag. Fields that match `isRefused` fail with `message`. */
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

/** Builds an error with `new`. On Effect 4, one that skipped the constructor would not be equal to it. */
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

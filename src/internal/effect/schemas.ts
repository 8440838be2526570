/** Effect 3's schemas for the parts of commands and errors. Users store their JSON, so it never changes. */
import * as Arbitrary from "effect/Arbitrary"
import * as Pretty from "effect/Pretty"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import type { SchemaOf } from "./types.js"

/** Any schema. */
export type AnySchema = Schema.Schema.All

/** Wraps a schema's encoded string as `{ [name]: string }`, so that a union can tell it from other strings. */
const inField = <A>(name: string, schema: SchemaOf<A, string>): AnySchema =>
  Schema.transform(Schema.Struct({ [name]: Schema.String }), schema, {
    strict: true,
    decode: (wrapped) => wrapped[name]!,
    encode: (text) => ({ [name]: text })
  })

/** The JSON encodings of the types that JSON lacks. */
export const forms: Record<"bytes" | "bigint" | "duration" | "date" | "utc" | "zoned", AnySchema> = {
  bytes: inField("base64", Schema.Uint8ArrayFromBase64),
  bigint: Schema.BigInt,
  duration: Schema.Duration,
  date: Schema.Date,
  utc: inField("utc", Schema.DateTimeUtc),
  zoned: inField("zoned", Schema.DateTimeZoned)
}

/** A union, in which the first matching member wins. */
export const union = (...members: ReadonlyArray<AnySchema>): AnySchema => Schema.Union(...members)

/** A list of pairs. */
export const pairs = (first: AnySchema, second: AnySchema): AnySchema =>
  Schema.Array(Schema.Tuple(first as typeof Schema.Unknown, second as typeof Schema.Unknown))

/** A tagged struct whose identifier is its tag. Fields that match `isRefused` fail with `message`. */
export const tagged = (
  tag: string,
  fields: Schema.Struct.Fields,
  isRefused: (name: string) => boolean,
  message: string
): AnySchema => {
  const plain = Schema.TaggedStruct(tag, fields).annotations({ identifier: tag }) as unknown as Schema.Schema<unknown>
  const key = Schema.String.pipe(Schema.filter(isRefused, { arbitrary: () => (fc) => fc.constant("tll") }))
  // `Never` would leave the struct without an Arbitrary.
  const value = Schema.Undefined.annotations({ message: () => message, jsonSchema: {} })
  // Only an index signature sees a field that the struct would drop. The annotations hide it from derived instances.
  return Schema.Struct({ _tag: Schema.tag(tag), ...fields }, { key, value }).annotations({
    identifier: tag,
    [SchemaAST.SurrogateAnnotationId]: plain.ast,
    arbitrary: () => Arbitrary.makeLazy(plain) as never,
    equivalence: () => Schema.equivalence(plain),
    pretty: () => Pretty.make(plain)
  })
}

/** Builds the same error as `new`, but skips Schema's constructor, which costs more than a round trip. */
export const construct = <Fields, E extends object>(Class: new(fields: Fields) => E, fields: Fields): E =>
  Object.assign(Reflect.construct(Error, [], Class) as E, { _tag: Reflect.get(Class, "_tag") as string }, fields)

/** Makes `console.log` of such errors show their message. Effect 3 does that by itself. */
export const showMessages = (_classes: ReadonlyArray<{ readonly prototype: Error }>): void => {}

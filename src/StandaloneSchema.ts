/** Codecs for apps that define their types with the `@effect/schema` package, which only this module imports. */
import * as ArrayFormatter from "@effect/schema/ArrayFormatter"
import type * as ParseResult from "@effect/schema/ParseResult"
import * as Schema from "@effect/schema/Schema"
import * as Effect from "effect/Effect"
import type { Codec } from "./Codec.js"
import { type Issue, jsonCodec } from "./internal/codec/json.js"

const issues = <A>(parsing: Effect.Effect<A, ParseResult.ParseError>): Effect.Effect<A, ReadonlyArray<Issue>> =>
  Effect.catchAll(parsing, (error) => Effect.flip(ArrayFormatter.formatError(error)))

/** As `Codec.json`, and in the same stored format. Such a schema would decode wrongly, and silently, in that one. */
export const json = <A, I>(schema: Schema.Schema<A, I>): Codec<A> =>
  jsonCodec({
    genuine: Schema.isSchema(schema),
    encode: (value) => issues(Schema.encode(schema)(value)),
    decode: (json) => issues(Schema.decodeUnknown(schema)(json))
  })

/** Codecs for apps that define their types with the `@effect/schema` package, which only this module imports. */
import * as ArrayFormatter from "@effect/schema/ArrayFormatter"
import * as Schema from "@effect/schema/Schema"
import type { Codec } from "./Codec.js"
import { jsonCodec } from "./internal/codec/json.js"

/** As `Codec.json`, and in the same stored format. Such a schema would decode wrongly, and silently, in that one. */
export const json = <A, I>(schema: Schema.Schema<A, I>): Codec<A> =>
  jsonCodec({
    genuine: Schema.isSchema(schema),
    encode: (value) => Schema.encode(schema)(value),
    decode: (json) => Schema.decodeUnknown(schema)(json),
    issuesOf: ArrayFormatter.formatError
  })

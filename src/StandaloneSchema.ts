/** Codecs for apps that define their types with the `@effect/schema` package, which only this module imports. */
import * as ArrayFormatter from "@effect/schema/ArrayFormatter"
import type { ParseError } from "@effect/schema/ParseResult"
import * as Schema from "@effect/schema/Schema"
import * as Effect from "effect/Effect"
import type { AST } from "effect/SchemaAST"
import type { Codec } from "./Codec.js"
import { unusable } from "./internal/codec/eagerCodec.js"
import { jsonCodec } from "./internal/codec/jsonCodec.js"
import { shapeOf } from "./internal/codec/schema/adapter.js"
import { describeIssue } from "./internal/codec/schema/parser.js"

/** Like `Codec.json`, with the same stored format. `Codec.json` would silently misread such a schema. */
export const json = <A, I>(schema: Schema.Schema<A, I>): Codec<A> => {
  if (!Schema.isSchema(schema)) {
    return unusable("expected a schema of @effect/schema; one of effect/Schema needs Codec.json")
  }
  const explained = <B>(result: Effect.Effect<B, ParseError>): Effect.Effect<B, string> =>
    Effect.catchAll(
      result,
      (error) => Effect.flip(Effect.map(ArrayFormatter.formatError(error), ([first]) => describeIssue(first)))
    )
  const [encode, decode] = [Schema.encode(schema), Schema.decodeUnknown(schema)]
  return jsonCodec({
    // The two packages describe a schema with the same nodes.
    shape: () => shapeOf(schema.ast as unknown as AST),
    encode: (value) => explained(encode(value)),
    decode: (json) => explained(decode(json))
  })
}

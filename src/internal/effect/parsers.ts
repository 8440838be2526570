/** A user's schema as two functions, in Effect 3. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { describeIssue, type Parser } from "../codec/parser.js"

const explain = (issue: ParseResult.ParseIssue): Effect.Effect<never, string> =>
  Effect.flip(Effect.map(ParseResult.ArrayFormatter.formatIssue(issue), ([first]) => describeIssue(first)))

/** A schema without effects answers with an `Either`, which then needs no fiber. */
const settled = <A>(result: Effect.Effect<A, ParseResult.ParseIssue>): Effect.Effect<A, string> =>
  Either.isEither(result) && Either.isRight(result) ? Exit.succeed(result.right as A) : Effect.catchAll(result, explain)

/** `undefined` for what is no schema of this major. One of `@effect/schema` would run, and give wrong values. */
export const parserOf = <A, I>(schema: Schema.Schema<A, I>): Parser<A> | undefined => {
  if (!Schema.isSchema(schema)) return undefined
  const [encode, decode] = [ParseResult.encode(schema), ParseResult.decodeUnknown(schema)]
  return {
    plain: SchemaAST.typeAST(schema.ast) === schema.ast,
    encode: (value) => settled(encode(value)),
    decode: (json) => settled(decode(json))
  }
}

/** What to say when `parserOf` gives nothing. */
export const NO_SCHEMA: string =
  "expected a schema of effect/Schema 3; one of @effect/schema needs StandaloneSchema.json, "
  + "and one of Effect 4 needs effect-memcached/v4"

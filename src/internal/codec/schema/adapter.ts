/** Adapts a schema of Effect 3 to a `Parser`. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { describeIssue, type Parser } from "./parser.js"
import { accepts, asDigits, asTransformed, findUnions, memoize, recordShape, type Shape } from "./shape.js"

const explain = (issue: ParseResult.ParseIssue): Effect.Effect<never, string> =>
  Effect.flip(Effect.map(ParseResult.ArrayFormatter.formatIssue(issue), ([first]) => describeIssue(first)))

/** A schema without effects returns an `Either`, which becomes an `Exit` without a fiber step. */
const toEager = <A>(result: Effect.Effect<A, ParseResult.ParseIssue>): Effect.Effect<A, string> =>
  Either.isEither(result) && Either.isRight(result) ? Exit.succeed(result.right as A) : Effect.catchAll(result, explain)

const decodedSide = (ast: SchemaAST.AST): SchemaAST.AST =>
  ast._tag === "Transformation" ? decodedSide(ast.to) : ast._tag === "Refinement" ? decodedSide(ast.from) : ast

/** The shape of a schema's encoded side. Children are resolved lazily, since a schema may be recursive. */
export const shapeOf: (ast: SchemaAST.AST) => Shape = memoize((ast) => {
  switch (ast._tag) {
    case "Transformation": {
      const [shape, result] = [asTransformed(shapeOf(ast.from)), decodedSide(ast)]
      if (result._tag === "BigIntKeyword") return asDigits(shape)
      const isBytes = result.annotations[SchemaAST.IdentifierAnnotationId] === "Uint8ArrayFromSelf"
      return isBytes && accepts(shape, "list") ? [...shape, { type: "octets" }] : shape
    }
    case "Refinement":
      return shapeOf(ast.from)
    case "Suspend":
      return shapeOf(ast.f())
    case "Union":
      return ast.types.flatMap(shapeOf)
    case "TupleType":
      return [{
        type: "list",
        at: (index) => (ast.elements[index] ? [ast.elements[index]] : ast.rest).flatMap(({ type }) => shapeOf(type))
      }]
    case "TypeLiteral":
      return recordShape(ast, shapeOf)
    case "Enums":
      return ast.enums.map(([, value]) => ({ type: "literal", value }))
    case "Literal":
      return [{ type: "literal", value: ast.literal }]
    case "NumberKeyword":
      return [{ type: "number" }]
    case "BigIntKeyword":
      return [{ type: "bigint" }]
    case "StringKeyword":
      return [{ type: "text" }]
    case "AnyKeyword":
    case "UnknownKeyword":
    case "ObjectKeyword":
    case "Declaration":
      return [{ type: "any" }]
    default:
      return [{ type: "other" }]
  }
})

/** `undefined` unless given a schema of this major. One of `@effect/schema` would run, but return wrong values. */
export const parserOf = <A, I>(schema: Schema.Schema<A, I>): Parser<A> | undefined => {
  if (!Schema.isSchema(schema)) return undefined
  const [encode, decode] = [ParseResult.encode(schema), ParseResult.decodeUnknown(schema)]
  return {
    plain: SchemaAST.typeAST(schema.ast) === schema.ast,
    shape: () => shapeOf(schema.ast),
    unions: () =>
      findUnions(schema.ast, (node) => node._tag === "Suspend" ? node.f() : undefined)
        .flatMap((node) => [shapeOf(node), shapeOf(SchemaAST.typeAST(node))]),
    encode: (value) => toEager(encode(value)),
    decode: (json) => toEager(decode(json))
  }
}

/** The error's reason when `parserOf` returns `undefined`. */
export const NO_SCHEMA: string =
  "expected a schema of effect/Schema 3; one of @effect/schema needs StandaloneSchema.json, "
  + "and one of Effect 4 needs effect-memcached/v4"

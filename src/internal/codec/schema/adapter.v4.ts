/** Adapts a schema of Effect 4 to a `Parser`. */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { isDate } from "node:util/types"
import { isInstance, isStruct, whyNotJson } from "./jsonValue.js"
import { describeIssue, type Parser } from "./parser.js"
import { asDigits, asTransformed, findUnions, memoize, recordShape, type Shape } from "./shape.js"

const explain = (issue: SchemaIssue.Issue): string => {
  const [first] = SchemaIssue.makeFormatterStandardSchemaV1()(issue).issues
  return describeIssue(first && { ...first, _tag: first.message === "Missing key" ? "Missing" : "Other" })
}

/** Drops the `null` that Effect 4 encodes for an `undefined` field, which Effect 3 omits and could not read. */
const withoutUndefined = (json: unknown, value: unknown): unknown => {
  if (json === value || !Predicate.isObjectOrArray(json) || !Predicate.isObjectOrArray(value)) return json
  let trimmed = json as Record<string, unknown>
  for (const name in json) {
    const [part, source] = [trimmed[name], Reflect.get(value, name)]
    const dropped = part === null && source === undefined && name in value && !Array.isArray(json)
    const next = dropped ? undefined : withoutUndefined(part, source)
    if (next === part) continue
    if (trimmed === json) trimmed = Array.isArray(json) ? json.slice() as never : { ...trimmed }
    if (dropped) delete trimmed[name]
    else trimmed[name] = next
  }
  return trimmed
}

/** The fields of an AST node that hold its children. */
const CHILD_FIELDS = ["encoding", "to", "types", "elements", "rest", "propertySignatures", "indexSignatures", "type"]

/**
 * Removes the JSON check that Effect 4 adds to `Schema.Unknown`. That check rejects a bigint, and does not say where or
 * why. The codec has its own.
 */
const withoutJsonCheck: (node: object) => object = memoize((node) => {
  if (Array.isArray(node)) return SchemaAST.mapOrSame(node, withoutJsonCheck)
  const ast = node as SchemaAST.AST
  const changes: Record<string, unknown> = ast._tag === "Suspend" ? { thunk: () => withoutJsonCheck(ast.thunk()) } : {}
  for (const [name, part] of Object.entries(node)) {
    if (part && CHILD_FIELDS.includes(name) && withoutJsonCheck(part) !== part) changes[name] = withoutJsonCheck(part)
  }
  if (ast._tag === "Unknown" && ast.encoding?.[0].to.annotations === Schema.Json.ast.annotations) {
    changes.encoding = undefined
  }
  return Object.keys(changes).length === 0
    ? node
    : Object.assign(Object.create(Object.getPrototypeOf(node)), node, changes)
})

/** What remains of that check: a class instance is rejected, since it would lose its class and its private fields. */
const isPlain = (value: object): boolean => isStruct(value) && !isInstance(value)

/** The shape of a schema's encoded side. Children are resolved lazily, since a schema may be recursive. */
const shapeOf: (ast: SchemaAST.AST) => Shape = memoize((ast) => {
  if (ast.encoding !== undefined) {
    const steps = [ast, ...ast.encoding.map(({ to }) => to)]
    const shape = asTransformed(shapeOf(steps.at(-1)!))
    return steps.some(({ _tag }) => _tag === "BigInt") ? asDigits(shape) : shape
  }
  switch (ast._tag) {
    case "Suspend":
      return shapeOf(ast.thunk())
    case "Union":
      return ast.types.flatMap(shapeOf)
    case "Arrays":
      return [{
        type: "list",
        at: (index) => (ast.elements[index] ? [ast.elements[index]] : ast.rest).flatMap(shapeOf)
      }]
    case "Objects":
      return recordShape(ast, shapeOf)
    case "Enum":
      return ast.enums.map(([, value]) => ({ type: "literal", value }))
    case "Literal":
      return [{ type: "literal", value: ast.literal }]
    case "Number":
      return [{ type: "number" }]
    case "String":
      return [{ type: "text" }]
    case "Any":
    case "Unknown":
    case "Declaration":
      return [{ type: "any" }]
    default:
      return [{ type: "other" }]
  }
})

/** `undefined` unless given a schema of this major. Dates, bigints and the like encode as JSON, as in Effect 3. */
export const parserOf = <A, I>(schema: Schema.Codec<A, I>): Parser<A> | undefined => {
  if (!Schema.isSchema(schema)) return undefined
  const { ast } = Schema.toCodecJson(schema)
  const json = Schema.make<Schema.Codec<A, unknown>>(withoutJsonCheck(ast) as SchemaAST.AST)
  const [encode, decode] = [SchemaParser.encodeEffect(json), SchemaParser.decodeUnknownEffect(json)]
  const asWritten = SchemaParser.decodeUnknownEffect(schema)
  return {
    shape: () => shapeOf(json.ast),
    unions: () =>
      findUnions(schema.ast, (node) => node._tag === "Suspend" ? node.thunk() : undefined)
        .flatMap((node) => [shapeOf(node), shapeOf(SchemaAST.toType(node))]),
    encode: (value) =>
      Effect.flatMapEager(Effect.mapErrorEager(encode(value), explain), (full) => {
        const nonJson = json.ast === ast
          ? undefined
          : whyNotJson(full, (part) => typeof part !== "object" || isDate(part), isPlain)
        if (nonJson !== undefined) return Effect.fail(`it has no JSON form: it holds ${nonJson}; give that a schema`)
        const trimmed = withoutUndefined(full, value)
        return trimmed === full
          ? Effect.succeed(full)
          : Effect.matchEager(decode(trimmed), { onSuccess: () => trimmed, onFailure: () => full })
      }),
    decode: (value) => Effect.mapErrorEager(decode(value), explain),
    decodeAsWritten: (value) => Effect.mapErrorEager(asWritten(value), explain)
  }
}

/** The error's reason when `parserOf` returns `undefined`. */
export const NO_SCHEMA: string = "expected a schema of Effect 4; one of Effect 3 needs the import without /v4"

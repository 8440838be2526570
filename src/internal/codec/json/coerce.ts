/** Converts other languages' JSON to what a schema expects: an integer to a bigint, and a PHP list to a record. */
import type { Language } from "../language.js"
import { atPath } from "../schema/jsonValue.js"
import { accepts, acceptsBigint, hasLiteral, narrow, type Shape, shapeAt } from "../schema/shape.js"
import { isInteger, isRounded, type JsonTree } from "./tree.js"

interface Coerced {
  readonly json: unknown
  /** The error's reason if the schema could accept an integer only by rounding it. */
  readonly problem: string | undefined
  /** Whether an integer is read as a bigint. */
  readonly hasBigints: boolean
}

/** PHP has one array type, and writes it as a list whenever it is empty or its keys are 0 to n. */
const wantsRecord = (list: ReadonlyArray<unknown>, shape: Shape, language: Language): boolean =>
  language === "php" && accepts(shape, "record") && !accepts(shape, "list", "any")
  && list.every((_, index) => shapeAt(shape, String(index)).length > 0)

/**
 * A cheap test of whether `coerce` may change JSON that has no rounded integer. It visits only what the schema reads,
 * and copies nothing.
 */
export const mayCoerce = (json: unknown, shape: Shape, language: Language): boolean => {
  if (typeof json === "number") return acceptsBigint(shape)
  if (typeof json !== "object" || json === null) return false
  const within = (part: unknown, key: number | string): boolean => mayCoerce(part, shapeAt(shape, key), language)
  return Array.isArray(json)
    ? wantsRecord(json, shape, language) || (accepts(shape, "list") && json.some(within))
    : accepts(shape, "record") && Object.entries(json).some(([name, part]) => within(part, name))
}

/** Converts a tree to the input for a schema of that shape. */
export const coerce = (root: JsonTree, rootShape: Shape, language: Language): Coerced => {
  let hasBigints = false
  let problem: string | undefined
  const integer = (source: string, shape: Shape, path: string): unknown => {
    const rounded = isRounded(source)
    if (acceptsBigint(shape) && (rounded || !(accepts(shape, "number", "any") || hasLiteral(shape, Number(source))))) {
      hasBigints = true
      return accepts(shape, "bigint") ? BigInt(source) : source
    }
    if (!rounded) return Number(source)
    if (accepts(shape, "any")) hasBigints = true
    else if (shape.length > 0) {
      problem ??= `its integer${atPath(path)} is past 2^53, so it needs a bigint`
    }
    return BigInt(source)
  }
  const visit = (tree: JsonTree, shape: Shape, path: string): unknown => {
    if (tree.type === "scalar") {
      return isInteger(tree.source) ? integer(tree.source, shape, path) : JSON.parse(tree.source)
    }
    const parts = [...tree.parts]
    if (tree.type === "list" && !wantsRecord(parts, shape, language)) {
      return parts.map(([name, part], index) => visit(part, shapeAt(shape, index), `${path}.${name}`))
    }
    const members = narrow(
      shape,
      parts.map(([name, part]) => [name, part.type === "scalar" && JSON.parse(part.source)])
    )
    return Object.fromEntries(
      parts.map(([name, part]) => [name, visit(part, shapeAt(members, name), `${path}.${name}`)])
    )
  }
  const json = visit(root, rootShape, "")
  return { json, problem, hasBigints }
}

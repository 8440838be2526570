/** Another language's JSON, in the form in which a schema takes the same value. */
import type { Language } from "../language.js"
import { atPath } from "../schema/jsonValue.js"
import { accepts, acceptsBigint, hasLiteral, narrow, type Shape, shapeAt } from "../schema/shape.js"
import { isInteger, isRounded, type JsonTree } from "./tree.js"

/** What to give the schema. */
interface Coerced {
  readonly json: unknown
  /** Set if the schema could take an integer only rounded. */
  readonly problem: string | undefined
  /** Whether an integer is read as a bigint. */
  readonly hasBigints: boolean
}

/** PHP has one kind of array, and writes it as a list whenever its keys are 0 to n, or it has none. */
const wantsRecord = (list: ReadonlyArray<unknown>, shape: Shape, language: Language): boolean =>
  language === "php" && accepts(shape, "record") && !accepts(shape, "list", "any")
  && list.every((_, index) => shapeAt(shape, String(index)).length > 0)

/** Whether `coerce` may change JSON in which nothing is rounded. It looks only where the schema does, and builds nothing. */
export const mayCoerce = (json: unknown, shape: Shape, language: Language): boolean => {
  if (typeof json === "number") return acceptsBigint(shape)
  if (typeof json !== "object" || json === null) return false
  const within = (part: unknown, key: number | string): boolean => mayCoerce(part, shapeAt(shape, key), language)
  return Array.isArray(json)
    ? wantsRecord(json, shape, language) || (accepts(shape, "list") && json.some(within))
    : accepts(shape, "record") && Object.entries(json).some(([name, part]) => within(part, name))
}

/** Fits a tree to a shape. */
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

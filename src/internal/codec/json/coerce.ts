/** Another language's JSON, in the form in which a schema takes the same value. */
import type { Language } from "../language.js"
import { atPath } from "../schema/jsonValue.js"
import { names, narrow, type Shape, shapeAt, takes, takesBigint } from "../schema/shape.js"
import { isInteger, isRounded, type Tree } from "./tree.js"

/** What to give the schema. */
export interface Fitted {
  readonly json: unknown
  /** Set if the schema could take an integer only rounded. */
  readonly problem: string | undefined
  /** Whether an integer is read as a bigint. */
  readonly hasBigints: boolean
}

/** PHP has one kind of array, and writes it as a list whenever its keys are 0 to n, or it has none. */
const wantsRecord = (list: ReadonlyArray<unknown>, shape: Shape, language: Language): boolean =>
  language === "php" && takes(shape, "record") && !takes(shape, "list", "any")
  && list.every((_, index) => shapeAt(shape, String(index)).length > 0)

/** Whether `fit` may change JSON in which nothing is rounded. It looks only where the schema does, and builds nothing. */
export const mayFit = (json: unknown, shape: Shape, language: Language): boolean => {
  if (typeof json === "number") return takesBigint(shape)
  if (typeof json !== "object" || json === null) return false
  const within = (part: unknown, place: number | string): boolean => mayFit(part, shapeAt(shape, place), language)
  return Array.isArray(json)
    ? wantsRecord(json, shape, language) || (takes(shape, "list") && json.some(within))
    : takes(shape, "record") && Object.entries(json).some(([name, part]) => within(part, name))
}

/** Fits a tree to a shape. */
export const fit = (root: Tree, rootShape: Shape, language: Language): Fitted => {
  let hasBigints = false
  let problem: string | undefined
  const integer = (source: string, shape: Shape, path: string): unknown => {
    const rounded = isRounded(source)
    if (takesBigint(shape) && (rounded || !(takes(shape, "number", "any") || names(shape, Number(source))))) {
      hasBigints = true
      return takes(shape, "bigint") ? BigInt(source) : source
    }
    if (!rounded) return Number(source)
    if (takes(shape, "any")) hasBigints = true
    else if (shape.length > 0) {
      problem ??= `its integer${atPath(path)} is past 2^53, so it needs a bigint`
    }
    return BigInt(source)
  }
  const visit = (tree: Tree, shape: Shape, path: string): unknown => {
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

/**
 * Carries a change over to the JSON that was stored. The schema encodes the value before and after the change. Where
 * the two agree, the stored text stays, with all that the schema does not see in it.
 */
import { isFloat, isInteger, type JsonTree } from "../json/tree.js"
import { checkPhpInteger, type Language } from "../language.js"
import { atPath, isJsonObject } from "../schema/jsonValue.js"
import { acceptsBigint, isNonFiniteString, narrow, type Shape, shapeAt } from "../schema/shape.js"
import { entriesOf, isMap, isPair, type Matcher, type MatchMode } from "./identity.js"

/** One place in the JSON. */
interface MergeNode {
  readonly stored: JsonTree | undefined
  readonly before: unknown
  readonly after: unknown
  readonly shape: Shape
  readonly path: string
  /** How a record here is recognised. Within a new record none is, and what was stored gives only types and order. */
  readonly mode: MatchMode | undefined
}

/** The ways to find the stored entry for each one of a list that the schema may have reordered, the likeliest first. */
export const PAIRINGS = ["by index", "by content", "not at all"] as const

/** What holds for the whole item. */
interface MergeContext {
  readonly language: Language
  /** Whether it stores bigints as integers. This library makes strings of them. */
  readonly hasBigints: boolean
  readonly pairing: typeof PAIRINGS[number]
  readonly matcher: Matcher
}

const mergeScalar = ({ after, path, shape, stored }: MergeNode, { hasBigints, language }: MergeContext): string => {
  const source = stored?.type === "scalar" ? stored.source : ""
  const isDigits = typeof after === "string" && isInteger(after) && acceptsBigint(shape)
  if (typeof after === "bigint" || (isDigits && hasBigints && !source.startsWith("\""))) {
    return language === "php" ? checkPhpInteger(String(after), atPath(path)) : String(after)
  }
  if (/^-?\d/.test(source) && isNonFiniteString(shape, after)) {
    throw new Error(`it holds NaN or an infinity${atPath(path)}, for which JSON has no number`)
  }
  const text = JSON.stringify(after)
  return isFloat(source) && isInteger(text) ? `${text}.0` : text
}

/** What the schema sees of stored JSON. */
const visibleToSchema = (tree: JsonTree, shape: Shape): unknown => {
  if (tree.type === "scalar") {
    return isInteger(tree.source) && acceptsBigint(shape) ? tree.source : JSON.parse(tree.source)
  }
  if (tree.type === "list") {
    return [...tree.parts.values()].map((part, index) => visibleToSchema(part, shapeAt(shape, index)))
  }
  const known = [...tree.parts].filter(([name]) => shapeAt(shape, name).length > 0)
  return Object.fromEntries(known.map(([name, part]) => [name, visibleToSchema(part, shapeAt(shape, name))]))
}

/** The stored entry that each one of `before` was read from. It is empty if that is not known. */
const storedEntries = (
  { before, shape, stored }: MergeNode,
  { pairing, matcher }: MergeContext
): Array<JsonTree | undefined> => {
  if (stored?.type !== "list" || !Array.isArray(before)) return []
  const entries = [...stored.parts.values()]
  const mayReorder = shape.some((variant) => variant.type === "list" && variant.mayReorder)
  if (!mayReorder || pairing === "by index") return entries.length === before.length ? entries : []
  if (pairing === "not at all") return []
  return matcher.oldIndexes(visibleToSchema(stored, shape) as Array<unknown>, before, "entry", shape).map((index) =>
    entries[index ?? -1]
  )
}

/** `join` would copy the text of each level again at the next. */
const joined = (texts: Iterable<string>): string => [...texts].reduce((all, text) => all ? `${all},${text}` : text, "")

const mergeList = (
  node: MergeNode,
  after: ReadonlyArray<unknown>,
  sameIdentity: boolean,
  context: MergeContext
): string => {
  const stored = storedEntries(node, context)
  const old = stored.length > 0 ? node.before as ReadonlyArray<unknown> : []
  const mode = isPair(old) && isPair(after) ? "keyed" : "entry"
  const oldIndexes = context.matcher.oldIndexes(old, after, mode, node.shape)
  const taken = new Set(oldIndexes)
  const entries: Array<string> = []
  for (let index = 0; index < after.length; index++) {
    // A new entry has the types of the one in its place, unless the entries have shifted.
    const oldIndex = oldIndexes[index] ?? (old.length === after.length || !taken.has(index) ? index : -1)
    entries.push(merge({
      stored: stored[oldIndex],
      before: old[oldIndex],
      after: after[index],
      shape: shapeAt(node.shape, index),
      path: `${node.path}.${index}`,
      mode: sameIdentity && oldIndexes[index] !== undefined ? mode : undefined
    }, context))
  }
  return `[${joined(entries)}]`
}

type Fields = ReadonlyMap<string, unknown>

/** The stored order, with each new name before the one that it precedes. If the change is one of order, that counts. */
const fieldOrder = (stored: Fields, before: Fields, after: Fields): Iterable<string> => {
  const shared = (these: Fields, those: Fields): string =>
    JSON.stringify([...these.keys()].filter((name) => those.has(name)))
  if (shared(before, after) !== shared(after, before)) return new Set([...after.keys(), ...stored.keys()])
  const leading = new Map<string, Array<string>>()
  let added: Array<string> = []
  for (const name of after.keys()) {
    // JavaScript puts a name like an index first by itself, so that says nothing.
    if (!stored.has(name) && !isInteger(name)) added.push(name)
    if (!stored.has(name)) continue
    leading.set(name, added)
    added = []
  }
  return new Set([...[...stored.keys()].flatMap((name) => [...leading.get(name) ?? [], name]), ...after.keys()])
}

const mergeRecord = (node: MergeNode, record: object, sameIdentity: boolean, context: MergeContext): string => {
  const tree = isJsonObject(node.before) && node.stored?.type !== "scalar" ? node.stored : undefined
  const stored = tree?.parts ?? new Map<string, JsonTree>()
  const [before, after] = [new Map(tree && entriesOf(node.before!)), new Map(entriesOf(record))]
  const members = narrow(node.shape, [...after])
  // A schema that takes any name is a map, whose keys name its values. Those of PHP's list only count them.
  const mode = tree?.type === "record" && shapeAt(members, "").length > 0 ? "keyed" : "field"
  const fields = new Map<string, string>()
  for (const name of fieldOrder(stored, before, after)) {
    const part = {
      stored: stored.get(name),
      before: before.get(name),
      after: after.get(name),
      shape: shapeAt(members, name),
      path: `${node.path}.${name}`,
      mode: sameIdentity ? mode : undefined
    } as const
    if (part.after === undefined) {
      if (sameIdentity && part.before === undefined) fields.set(name, part.stored!.source)
    } else if (!sameIdentity || part.stored !== undefined || !context.matcher.match(part.before, part.after, "text")) {
      // That leaves out a default that the schema has filled in, which the other language has never seen.
      fields.set(name, merge(part, context))
    }
  }
  const staysList = tree?.type === "list" && [...fields.keys()].every((name, index) => name === String(index))
  return staysList
    ? `[${joined(fields.values())}]`
    : `{${joined([...fields].map(([name, text]) => `${JSON.stringify(name)}:${text}`))}}`
}

/** The text for a place. Throws for a value that the language cannot hold. */
export const merge = (node: MergeNode, context: MergeContext): string => {
  const { after, before, shape, stored } = node
  const mode = node.mode !== undefined && isJsonObject(after) && isMap(shape) ? "map" : node.mode
  // The text of a number holds nothing that the schema does not see. That of a date or a record may.
  const mayKeep = stored !== undefined && (mode !== undefined || typeof after === "number")
  if (mayKeep && context.matcher.match(before, after, "text")) return stored.source
  const isList = Array.isArray(after)
  if (!isList && !isJsonObject(after)) return mergeScalar(node, context)
  const sameIdentity = mode !== undefined
    && ((isList && !isPair(after)) || context.matcher.match(before, after, mode, shape)
      || context.matcher.onlyGainsFields(before, after, mode, shape))
  return isList ? mergeList(node, after, sameIdentity, context) : mergeRecord(node, after, sameIdentity, context)
}

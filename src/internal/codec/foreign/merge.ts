/**
 * A three-way merge of a `modify` into another language's JSON. Its inputs are the stored text, and the schema's
 * encodings of the value before and after the change. Where the encodings agree, the stored text is kept, with its
 * unknown fields, key order and number formats.
 */
import { isFloat, isInteger, type JsonTree } from "../json/tree.js"
import { checkPhpInteger, type Language } from "../language.js"
import { atPath, isJsonObject } from "../schema/jsonValue.js"
import { acceptsBigint, isNonFiniteString, narrow, type Shape, shapeAt } from "../schema/shape.js"
import { entriesOf, isMap, isPair, type Matcher, type MatchMode } from "./identity.js"

/** One position in the JSON, in all three versions. */
interface MergeNode {
  readonly stored: JsonTree | undefined
  readonly before: unknown
  readonly after: unknown
  readonly shape: Shape
  readonly path: string
  /**
   * How a record here is matched with the old one. `undefined` inside a new record, where the stored text supplies only
   * number types and key order.
   */
  readonly mode: MatchMode | undefined
}

/** The ways to pair a list's decoded entries with its stored ones, if the schema may reorder it. Tried in order. */
export const PAIRINGS = ["by index", "by content", "not at all"] as const

/** The settings of one merge. */
interface MergeContext {
  readonly language: Language
  /** Whether the item stores bigints as JSON integers. This library stores them as strings. */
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

/** The stored JSON without the fields that the schema ignores. */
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

/** For each entry of `before`, the stored entry that it was decoded from. Empty if the pairing is unknown. */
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

/** Concatenates, which V8 does lazily. `join` would copy each level's text again at every level above it. */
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
    // A new entry inherits the number types of the old entry at its index, unless the entries have shifted.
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

/** The stored order of fields, with each new one before its successor in `after`, unless the change reorders them. */
const fieldOrder = (stored: Fields, before: Fields, after: Fields): Iterable<string> => {
  const shared = (these: Fields, those: Fields): string =>
    JSON.stringify([...these.keys()].filter((name) => those.has(name)))
  if (shared(before, after) !== shared(after, before)) return new Set([...after.keys(), ...stored.keys()])
  const leading = new Map<string, Array<string>>()
  let added: Array<string> = []
  for (const name of after.keys()) {
    // JavaScript always puts integer-like keys first, so their position means nothing.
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
  // In a map, a key identifies its value. The indexes of a PHP list that is read as a map do not.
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
      // The condition omits an unchanged default that the schema has filled in, which the other language never stored.
      fields.set(name, merge(part, context))
    }
  }
  const staysList = tree?.type === "list" && [...fields.keys()].every((name, index) => name === String(index))
  return staysList
    ? `[${joined(fields.values())}]`
    : `{${joined([...fields].map(([name, text]) => `${JSON.stringify(name)}:${text}`))}}`
}

/** Returns the merged JSON text of a node. Throws for a value that the language cannot hold. */
export const merge = (node: MergeNode, context: MergeContext): string => {
  const { after, before, shape, stored } = node
  const mode = node.mode !== undefined && isJsonObject(after) && isMap(shape) ? "map" : node.mode
  // An equal number can reuse its text even in a new record. The text of a date or a record may hold more than the
  // schema sees.
  const mayKeep = stored !== undefined && (mode !== undefined || typeof after === "number")
  if (mayKeep && context.matcher.match(before, after, "text")) return stored.source
  const isList = Array.isArray(after)
  if (!isList && !isJsonObject(after)) return mergeScalar(node, context)
  const sameIdentity = mode !== undefined
    && ((isList && !isPair(after)) || context.matcher.match(before, after, mode, shape)
      || context.matcher.onlyGainsFields(before, after, mode, shape))
  return isList ? mergeList(node, after, sameIdentity, context) : mergeRecord(node, after, sameIdentity, context)
}

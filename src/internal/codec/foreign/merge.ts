/**
 * Carries a change over to the JSON that was stored. The schema encodes the value before and after the change. Where
 * the two agree, the stored text stays, with all that the schema does not see in it.
 */
import { isFloat, isInteger, type JsonTree } from "../json/tree.js"
import { checkPhpInteger, type Language } from "../language.js"
import { atPath, isJsonObject } from "../schema/jsonValue.js"
import { acceptsBigint, isNonFiniteString, narrow, type Shape, shapeAt } from "../schema/shape.js"
import { type Fingerprints, isMap, isPair, partsOf, type View } from "./identity.js"

/** One place in the JSON. */
export interface Place {
  readonly stored: JsonTree | undefined
  readonly before: unknown
  readonly after: unknown
  readonly shape: Shape
  readonly path: string
  /** How a record here is recognised. Within a new record none is, and what was stored gives only types and order. */
  readonly view: View | undefined
}

/** The ways to find the stored entry for each one of a list that the schema may have reordered, the likeliest first. */
export const PAIRINGS = ["by place", "by content", "not at all"] as const

/** What holds for the whole item. */
export interface Habits {
  readonly language: Language
  /** Whether it stores bigints as integers. This library makes strings of them. */
  readonly hasBigints: boolean
  readonly pairing: typeof PAIRINGS[number]
  readonly prints: Fingerprints
}

const mergeScalar = ({ after, path, shape, stored }: Place, { hasBigints, language }: Habits): string => {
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
const knownIn = (tree: JsonTree, shape: Shape): unknown => {
  if (tree.type === "scalar") {
    return isInteger(tree.source) && acceptsBigint(shape) ? tree.source : JSON.parse(tree.source)
  }
  if (tree.type === "list") return [...tree.parts.values()].map((part, index) => knownIn(part, shapeAt(shape, index)))
  const known = [...tree.parts].filter(([name]) => shapeAt(shape, name).length > 0)
  return Object.fromEntries(known.map(([name, part]) => [name, knownIn(part, shapeAt(shape, name))]))
}

/** The stored entry that each one of `before` was read from. It is empty if that is not known. */
const storedEntries = ({ before, shape, stored }: Place, { pairing, prints }: Habits): Array<JsonTree | undefined> => {
  if (stored?.type !== "list" || !Array.isArray(before)) return []
  const entries = [...stored.parts.values()]
  const mayReorder = shape.some((variant) => variant.type === "list" && variant.mayReorder)
  if (!mayReorder || pairing === "by place") return entries.length === before.length ? entries : []
  if (pairing === "not at all") return []
  return prints.origins(knownIn(stored, shape) as Array<unknown>, before, "entry", shape).map((index) =>
    entries[index ?? -1]
  )
}

/** `join` would copy the text of each level again at the next. */
const joined = (texts: Iterable<string>): string => [...texts].reduce((all, text) => all ? `${all},${text}` : text, "")

const mergeList = (place: Place, after: ReadonlyArray<unknown>, isSame: boolean, habits: Habits): string => {
  const stored = storedEntries(place, habits)
  const old = stored.length > 0 ? place.before as ReadonlyArray<unknown> : []
  const view = isPair(old) && isPair(after) ? "keyed" : "entry"
  const origins = habits.prints.origins(old, after, view, place.shape)
  const taken = new Set(origins)
  const entries: Array<string> = []
  for (let index = 0; index < after.length; index++) {
    // A new entry has the types of the one in its place, unless the entries have shifted.
    const origin = origins[index] ?? (old.length === after.length || !taken.has(index) ? index : -1)
    entries.push(merge({
      stored: stored[origin],
      before: old[origin],
      after: after[index],
      shape: shapeAt(place.shape, index),
      path: `${place.path}.${index}`,
      view: isSame && origins[index] !== undefined ? view : undefined
    }, habits))
  }
  return `[${joined(entries)}]`
}

type Fields = ReadonlyMap<string, unknown>

/** The stored order, with each new name before the one that it precedes. If the change is one of order, that counts. */
const orderOf = (stored: Fields, before: Fields, after: Fields): Iterable<string> => {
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

const mergeRecord = (place: Place, record: object, isSame: boolean, habits: Habits): string => {
  const tree = isJsonObject(place.before) && place.stored?.type !== "scalar" ? place.stored : undefined
  const stored = tree?.parts ?? new Map<string, JsonTree>()
  const [before, after] = [new Map(tree && partsOf(place.before!)), new Map(partsOf(record))]
  const members = narrow(place.shape, [...after])
  // A schema that takes any name is a map, whose keys name its values. Those of PHP's list only count them.
  const view = tree?.type === "record" && shapeAt(members, "").length > 0 ? "keyed" : "field"
  const fields = new Map<string, string>()
  for (const name of orderOf(stored, before, after)) {
    const part = {
      stored: stored.get(name),
      before: before.get(name),
      after: after.get(name),
      shape: shapeAt(members, name),
      path: `${place.path}.${name}`,
      view: isSame ? view : undefined
    } as const
    if (part.after === undefined) {
      if (isSame && part.before === undefined) fields.set(name, part.stored!.source)
    } else if (!isSame || part.stored !== undefined || !habits.prints.match(part.before, part.after, "text")) {
      // That leaves out a default that the schema has filled in, which the other language has never seen.
      fields.set(name, merge(part, habits))
    }
  }
  const staysList = tree?.type === "list" && [...fields.keys()].every((name, index) => name === String(index))
  return staysList
    ? `[${joined(fields.values())}]`
    : `{${joined([...fields].map(([name, text]) => `${JSON.stringify(name)}:${text}`))}}`
}

/** The text for a place. Throws for a value that the language cannot hold. */
export const merge = (place: Place, habits: Habits): string => {
  const { after, before, shape, stored } = place
  const view = place.view !== undefined && isJsonObject(after) && isMap(shape) ? "map" : place.view
  // The text of a number holds nothing that the schema does not see. That of a date or a record may.
  const mayKeep = stored !== undefined && (view !== undefined || typeof after === "number")
  if (mayKeep && habits.prints.match(before, after, "text")) return stored.source
  const isList = Array.isArray(after)
  if (!isList && !isJsonObject(after)) return mergeScalar(place, habits)
  const isSame = view !== undefined
    && ((isList && !isPair(after)) || habits.prints.match(before, after, view, shape)
      || habits.prints.grows(before, after, view, shape))
  return isList ? mergeList(place, after, isSame, habits) : mergeRecord(place, after, isSame, habits)
}

/**
 * Carries a change over to the JSON that was stored. The schema encodes the value before and after the change. Where
 * the two agree, the stored text stays, with all that the schema does not see in it.
 */
import { checkPhpInteger, type Language } from "./language.js"
import { originsOf } from "./origins.js"
import { isNotFinite, narrow, type Shape, shapeAt, takesBigint } from "./shape.js"
import { isRecord, spell } from "./spell.js"
import { isFloat, isInteger, type Tree } from "./tree.js"

/** One place in the JSON. */
export interface Place {
  readonly stored: Tree | undefined
  readonly before: unknown
  readonly after: unknown
  readonly shape: Shape
}

/** The ways to find the stored entry for each one of a list that the schema may have reordered, the likeliest first. */
export const PAIRINGS = ["by place", "by content", "not at all"] as const

/** How the item's writer does things. */
export interface Habits {
  readonly language: Language
  /** Whether it stores bigints as integers. This library makes strings of them. */
  readonly hasBigints: boolean
  readonly pairing: typeof PAIRINGS[number]
}

const mergeScalar = ({ after, shape, stored }: Place, { hasBigints, language }: Habits): string => {
  const source = stored?.type === "scalar" ? stored.source : ""
  const isDigits = typeof after === "string" && isInteger(after) && takesBigint(shape)
  if (typeof after === "bigint" || (isDigits && hasBigints && !source.startsWith("\""))) {
    return language === "php" ? checkPhpInteger(String(after)) : String(after)
  }
  if (/^-?\d/.test(source) && isNotFinite(shape, after)) throw new Error("JSON has no number for NaN or an infinity")
  const text = JSON.stringify(after)
  return isFloat(source) && isInteger(text) ? `${text}.0` : text
}

/** The stored entry that each one of `before` was read from. It is empty if that is not known. */
const storedEntries = ({ before, shape, stored }: Place, { pairing }: Habits): Array<Tree | undefined> => {
  if (stored?.type !== "list" || !Array.isArray(before)) return []
  const entries = [...stored.parts.values()]
  const mayReorder = shape.some((form) => form.type === "list" && form.mayReorder)
  if (!mayReorder || pairing === "by place") return entries.length === before.length ? entries : []
  if (pairing === "not at all") return []
  return originsOf(JSON.parse(stored.source), before).map((origin) => entries[origin ?? -1])
}

const mergeList = (place: Place, after: ReadonlyArray<unknown>, habits: Habits): string => {
  const stored = storedEntries(place, habits)
  const old = stored.length > 0 ? place.before as ReadonlyArray<unknown> : []
  const origins = originsOf(old, after)
  const taken = new Set(origins)
  const entries = origins.map((known, index) => {
    // A number has nothing but its type to hand on, so it may do that twice, unless the entries have shifted.
    const inherits = typeof after[index] === "number" && (old.length === after.length || !taken.has(index))
    const origin = known ?? (inherits ? index : undefined)
    return merge({
      stored: stored[origin ?? -1],
      before: old[origin ?? -1],
      after: after[index],
      shape: shapeAt(place.shape, index)
    }, habits)
  })
  return `[${entries.join()}]`
}

type Fields = ReadonlyMap<string, unknown>

const fieldsOf = (json: unknown): Fields =>
  new Map(Object.entries(isRecord(json) ? json : {}).filter(([, part]) => part !== undefined))

/** The stored order, with each new name before the one that it precedes. If the change is one of order, that counts. */
const orderOf = (stored: Fields, before: Fields, after: Fields): Iterable<string> => {
  const shared = (these: Fields, those: Fields): string => spell([...these.keys()].filter((name) => those.has(name)))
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

const mergeRecord = (place: Place, habits: Habits): string => {
  const tree = isRecord(place.before) && place.stored?.type !== "scalar" ? place.stored : undefined
  const stored = tree?.parts ?? new Map<string, Tree>()
  const [before, after] = [fieldsOf(tree && place.before), fieldsOf(place.after)]
  const members = narrow(place.shape, [...after])
  const fields = new Map<string, string>()
  for (const name of orderOf(stored, before, after)) {
    const part = { stored: stored.get(name), before: before.get(name), after: after.get(name) }
    if (part.after === undefined) {
      if (part.before === undefined) fields.set(name, part.stored!.source)
    } else if (part.stored !== undefined || spell(part.before) !== spell(part.after)) {
      // That leaves out a default that the schema has filled in, which the other language has never seen.
      fields.set(name, merge({ ...part, shape: shapeAt(members, name) }, habits))
    }
  }
  const staysList = tree?.type === "list" && [...fields.keys()].every((name, index) => name === String(index))
  return staysList
    ? `[${[...fields.values()].join()}]`
    : `{${[...fields].map(([name, text]) => `${JSON.stringify(name)}:${text}`).join()}}`
}

/** The text for a place. Throws for a value that the language cannot hold. */
export const merge = (place: Place, habits: Habits): string => {
  const { after, before, stored } = place
  if (stored !== undefined && spell(before) === spell(after)) return stored.source
  if (Array.isArray(after)) return mergeList(place, after, habits)
  return isRecord(after) ? mergeRecord(place, habits) : mergeScalar(place, habits)
}

/**
 * Which record of a changed value is which of the old one. There is one rule: a record is the same while the fields
 * that identify it are. docs/codecs.md promises which those are.
 */
import { isJsonObject } from "../schema/jsonValue.js"
import { type Shape, shapeAt } from "../schema/shape.js"

/**
 * What of a value is compared. `text` is all of it, and `value` all but the order of its fields. The others are its
 * identity as a map, at the root, under a key that names it, in a field, and in a list.
 */
export type View = "text" | "value" | "map" | "root" | "keyed" | "field" | "entry"

type Part = [name: string, json: unknown]

const lastWordIs = (words: RegExp) => ([name, json]: Part): boolean =>
  json !== null && typeof json !== "boolean" && words.test(name.replace(/([a-z])([A-Z])/g, "$1_$2"))

const isOwnId = ([name, json]: Part): boolean => json !== null && /^(_?id|uuid|guid|pk)$/i.test(name)
const isType = ([name]: Part): boolean => /^(type|kind|_tag)$/.test(name)
const isId = lastWordIs(/(^|[_-])(id|uid|uuid|guid|sku|[a-z]{4,}id)$/i)
const isName = lastWordIs(/(^|[_-])(key|code|number|slug|name|username|email)$/i)
const isIdentifier = (part: Part): boolean => isId(part) || isName(part)

/** The fields that JSON writes, or a list's entries. */
export const partsOf = (json: object): Array<Part> => Object.entries(json).filter(([, part]) => part !== undefined)

const isNested = (json: unknown): json is object => Array.isArray(json) || isJsonObject(json)

/** Whether a list is a key and its value, as an entry of a map is. */
export const isPair = (json: unknown): boolean =>
  Array.isArray(json) && json.length === 2 && /^(string|number)$/.test(typeof json[0]) && isNested(json[1])

/** Whether a schema takes any name there. The keys then name the values, which come and go as a list's do. */
export const isMap = (shape: Shape): boolean =>
  shape.some((variant) => variant.type === "record" && variant.at("").length > 0)

/** PHP and SQL drivers give numbers as strings. Longer ones are likely to be IDs. */
const isText = (json: unknown): boolean =>
  typeof json === "bigint" || (typeof json === "string" && !/^-?\d{1,9}(\.\d+)?$/.test(json))

/** The parts of a value that count in a view, and the view in which they do. */
const partsIn = (json: object, view: View, shape: Shape): [Array<Part>, View] => {
  const parts = partsOf(json)
  if (view === "text" || view === "value") return [parts, view]
  if (view === "map") return [parts.filter((part) => isOwnId(part) && !isNested(part[1])), "value"]
  if (Array.isArray(json) || isMap(shape)) {
    // The records in a list may come and go, unless they are all that an entry of another list is known by.
    return [view === "entry" && !isPair(json) ? parts : parts.filter(([, part]) => !isNested(part)), view]
  }
  if (parts.some(isOwnId)) return [parts.filter((part) => isOwnId(part) || isType(part)), "value"]
  if (view === "root") return [parts.filter(isId), "value"]
  const isNamed = view === "keyed"
    || parts.some((part) => isIdentifier(part) || (isJsonObject(part[1]) && partsOf(part[1]).some(isOwnId)))
  // A name may be shared, or be another record's, so any string may be the rest of the identity.
  const counts = (part: Part): boolean => isText(part[1]) || isJsonObject(part[1]) || isIdentifier(part)
  return isNamed ? [parts.filter(counts), "keyed"] : [parts, view]
}

/** Compares the values of one change. It looks at each part once in each view, however deep that lies. */
export class Fingerprints {
  private readonly byText = new Map<string, string>()
  private readonly byValue: Partial<Record<View, Map<object, string>>> = {}

  /** A short text that two values share if they are the same in that view. */
  of(json: unknown, view: View, shape: Shape): string {
    if (!isNested(json)) return typeof json === "bigint" ? `${json}n` : JSON.stringify(json) ?? ""
    const known = this.byValue[view] ??= new Map()
    if (!known.has(json)) {
      const [parts, inner] = partsIn(json, view, shape)
      const texts: Array<string> = []
      for (const [name, part] of parts) {
        const below = isNested(part) ? shapeAt(shape, Array.isArray(json) ? Number(name) : name) : []
        texts.push(`${JSON.stringify(name)}:${this.of(part, inner, below)}`)
      }
      const text = `${Array.isArray(json) ? "[" : "{"}${(view === "text" ? texts : texts.sort()).join()}`
      if (!this.byText.has(text)) this.byText.set(text, `#${this.byText.size}`)
      known.set(json, this.byText.get(text)!)
    }
    return known.get(json)!
  }

  /** Whether two values are the same in that view. */
  match(a: unknown, b: unknown, view: View, shape: Shape = []): boolean {
    return this.of(a, view, shape) === this.of(b, view, shape)
  }

  /** Whether a record is the same but for fields that it lacked, or had as `null`. With a first id, nothing else may change. */
  grows(before: unknown, after: unknown, view: View, shape: Shape): boolean {
    if (!isJsonObject(before) || !isJsonObject(after)) return false
    const isNew = ([name]: Part): boolean => (before[name] ?? null) === null
    const rest = (record: object): object => Object.fromEntries(partsOf(record).filter((part) => !isNew(part)))
    const added = partsOf(after).filter(isNew)
    return added.length > 0 && this.match(rest(before), rest(after), added.some(isOwnId) ? "value" : view, shape)
  }

  /** For each entry of a changed list, its old index, or `undefined` if it is new or that is in doubt. */
  origins(
    before: ReadonlyArray<unknown>,
    after: ReadonlyArray<unknown>,
    view: View,
    shape: Shape
  ): Array<number | undefined> {
    const origins = after.map((): number | undefined => undefined)
    const groups = this.groupsIn(after, view, shape)
    for (const [identity, old] of this.groupsIn(before, view, shape)) {
      const areAt = (indexes: Array<number>): boolean =>
        old.every((index, nth) => this.match(before[index], after[indexes[nth]!], "value"))
      const now = areAt(old) ? old : groups.get(identity) ?? []
      // Records that share an identity can be told apart only while none of them changes.
      const isSure = !isNested(before[old[0]!]) || (old.length === now.length && (old.length === 1 || areAt(now)))
      if (isSure) now.forEach((index, nth) => origins[index] = old[nth])
    }
    const taken = new Set(origins)
    const staysInPlace = (index: number): boolean =>
      !taken.has(index) && this.grows(before[index], after[index], view, shapeAt(shape, index))
    return origins.map((origin, index) => origin ?? (staysInPlace(index) ? index : undefined))
  }

  private groupsIn(list: ReadonlyArray<unknown>, view: View, shape: Shape): Map<string, Array<number>> {
    const groups = new Map<string, Array<number>>()
    for (const [index, entry] of list.entries()) {
      const identity = this.of(entry, view, shapeAt(shape, index))
      if (!groups.has(identity)) groups.set(identity, [])
      groups.get(identity)!.push(index)
    }
    return groups
  }
}

/**
 * Matches the records of a modified value with those of the old value, so that each keeps only its own unknown fields.
 * Two records match while their identifying fields are equal. docs/codecs.md specifies which fields those are.
 */
import { isJsonObject } from "../schema/jsonValue.js"
import { type Shape, shapeAt } from "../schema/shape.js"

/**
 * Which parts of two values are compared.
 * - `text`: everything.
 * - `value`: everything but the order of fields.
 *
 * The other modes compare only the identity, which depends on where the value is: it is a `map`, is the `root`, is
 * `keyed` (named by a map's key), is in a `field`, or is a list's `entry`.
 */
export type MatchMode = "text" | "value" | "map" | "root" | "keyed" | "field" | "entry"

type Entry = [name: string, json: unknown]

const lastWordIs = (words: RegExp) => ([name, json]: Entry): boolean =>
  json !== null && typeof json !== "boolean" && words.test(name.replace(/([a-z])([A-Z])/g, "$1_$2"))

const isOwnId = ([name, json]: Entry): boolean => json !== null && /^(_?id|uuid|guid|pk)$/i.test(name)
const isType = ([name]: Entry): boolean => /^(type|kind|_tag)$/.test(name)
const isId = lastWordIs(/(^|[_-])(id|uid|uuid|guid|sku|[a-z]{4,}id)$/i)
const isName = lastWordIs(/(^|[_-])(key|code|number|slug|name|username|email)$/i)
const isIdentifier = (part: Entry): boolean => isId(part) || isName(part)

/** A record's fields or a list's entries, without those that are `undefined`. */
export const entriesOf = (json: object): Array<Entry> => Object.entries(json).filter(([, part]) => part !== undefined)

const isNested = (json: unknown): json is object => Array.isArray(json) || isJsonObject(json)

/** Whether a list looks like a map's `[key, value]` entry. */
export const isPair = (json: unknown): boolean =>
  Array.isArray(json) && json.length === 2 && /^(string|number)$/.test(typeof json[0]) && isNested(json[1])

/** Whether the schema accepts any field name here. Such a record is a map, whose values come and go as a list's. */
export const isMap = (shape: Shape): boolean =>
  shape.some((variant) => variant.type === "record" && variant.at("").length > 0)

/**
 * Whether a value is a bigint or a string, other than a short numeric one: PHP and SQL drivers return numbers as
 * strings. Longer ones are probably IDs.
 */
const isText = (json: unknown): boolean =>
  typeof json === "bigint" || (typeof json === "string" && !/^-?\d{1,9}(\.\d+)?$/.test(json))

/** Returns the entries of a value that a mode compares, and the mode for comparing those entries. */
const comparedEntries = (json: object, mode: MatchMode, shape: Shape): [Array<Entry>, MatchMode] => {
  const parts = entriesOf(json)
  if (mode === "text" || mode === "value") return [parts, mode]
  if (mode === "map") return [parts.filter((part) => isOwnId(part) && !isNested(part[1])), "value"]
  if (Array.isArray(json) || isMap(shape)) {
    // Nested records may be added and removed, so they count only in a list that is itself a list's entry, and has no
    // other identity.
    return [mode === "entry" && !isPair(json) ? parts : parts.filter(([, part]) => !isNested(part)), mode]
  }
  if (parts.some(isOwnId)) return [parts.filter((part) => isOwnId(part) || isType(part)), "value"]
  if (mode === "root") return [parts.filter(isId), "value"]
  const isNamed = mode === "keyed"
    || parts.some((part) => isIdentifier(part) || (isJsonObject(part[1]) && entriesOf(part[1]).some(isOwnId)))
  // A name may not be unique, or may refer to another record, so every string counts towards the identity.
  const counts = (part: Entry): boolean => isText(part[1]) || isJsonObject(part[1]) || isIdentifier(part)
  return isNamed ? [parts.filter(counts), "keyed"] : [parts, mode]
}

/** Compares the values of one `modify`. Digests are memoized, so each node is visited once in each mode. */
export class Matcher {
  private readonly digestByText = new Map<string, string>()
  private readonly digestByObject: Partial<Record<MatchMode, Map<object, string>>> = {}

  /** A short string that two values share exactly if they match in that mode. */
  digest(json: unknown, mode: MatchMode, shape: Shape): string {
    if (!isNested(json)) return typeof json === "bigint" ? `${json}n` : JSON.stringify(json) ?? ""
    const digests = this.digestByObject[mode] ??= new Map()
    if (!digests.has(json)) {
      const [parts, inner] = comparedEntries(json, mode, shape)
      const texts: Array<string> = []
      for (const [name, part] of parts) {
        const childShape = isNested(part) ? shapeAt(shape, Array.isArray(json) ? Number(name) : name) : []
        texts.push(`${JSON.stringify(name)}:${this.digest(part, inner, childShape)}`)
      }
      const text = `${Array.isArray(json) ? "[" : "{"}${(mode === "text" ? texts : texts.sort()).join()}`
      if (!this.digestByText.has(text)) this.digestByText.set(text, `#${this.digestByText.size}`)
      digests.set(json, this.digestByText.get(text)!)
    }
    return digests.get(json)!
  }

  match(a: unknown, b: unknown, mode: MatchMode, shape: Shape = []): boolean {
    return this.digest(a, mode, shape) === this.digest(b, mode, shape)
  }

  /** Whether a record matches but for missing or `null` fields. If it gains its first id, nothing else may change. */
  onlyGainsFields(before: unknown, after: unknown, mode: MatchMode, shape: Shape): boolean {
    if (!isJsonObject(before) || !isJsonObject(after)) return false
    const isNew = ([name]: Entry): boolean => (before[name] ?? null) === null
    const rest = (record: object): object => Object.fromEntries(entriesOf(record).filter((part) => !isNew(part)))
    const added = entriesOf(after).filter(isNew)
    return added.length > 0 && this.match(rest(before), rest(after), added.some(isOwnId) ? "value" : mode, shape)
  }

  /** For each entry of `after`, its index in `before`, or `undefined` if the entry is new or its match is ambiguous. */
  oldIndexes(
    before: ReadonlyArray<unknown>,
    after: ReadonlyArray<unknown>,
    mode: MatchMode,
    shape: Shape
  ): Array<number | undefined> {
    const oldIndexes = after.map((): number | undefined => undefined)
    const groups = this.groupByIdentity(after, mode, shape)
    for (const [identity, old] of this.groupByIdentity(before, mode, shape)) {
      const areUnchangedAt = (indexes: Array<number>): boolean =>
        old.every((index, nth) => this.match(before[index], after[indexes[nth]!], "value"))
      const now = areUnchangedAt(old) ? old : groups.get(identity) ?? []
      // Records that share an identity can be told apart only while none of them changes.
      const isUnambiguous = !isNested(before[old[0]!])
        || (old.length === now.length && (old.length === 1 || areUnchangedAt(now)))
      if (isUnambiguous) now.forEach((index, nth) => oldIndexes[index] = old[nth])
    }
    const taken = new Set(oldIndexes)
    const keepsIndex = (index: number): boolean =>
      !taken.has(index) && this.onlyGainsFields(before[index], after[index], mode, shapeAt(shape, index))
    return oldIndexes.map((oldIndex, index) => oldIndex ?? (keepsIndex(index) ? index : undefined))
  }

  private groupByIdentity(list: ReadonlyArray<unknown>, mode: MatchMode, shape: Shape): Map<string, Array<number>> {
    const groups = new Map<string, Array<number>>()
    for (const [index, entry] of list.entries()) {
      const identity = this.digest(entry, mode, shapeAt(shape, index))
      if (!groups.has(identity)) groups.set(identity, [])
      groups.get(identity)!.push(index)
    }
    return groups
  }
}

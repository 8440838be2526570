/**
 * Finds what a cache key loses when its schema encodes and decodes it, as when a union decodes it as another member.
 * The serializer appends those differences, so that distinct keys get distinct entries.
 */
import * as Hash from "effect/Hash"
import * as HashMap from "effect/HashMap"
import * as HashSet from "effect/HashSet"
import * as Redacted from "effect/Redacted"
import { isDate } from "node:util/types"
import { narrow, type Shape, shapeAt } from "../../codec/schema/shape.js"

type Fields = Record<string, unknown>

const isObject = (value: unknown): value is Fields => typeof value === "object" && value !== null

/** An `Option` is iterable too, but only for `yield*`. */
const isCollection = (value: unknown): value is Iterable<unknown> =>
  isObject(value) && Symbol.iterator in value && !("_tag" in value)

const isHashed = (value: unknown): boolean => HashSet.isHashSet(value) || HashMap.isHashMap(value)

const isUnordered = (value: unknown): boolean => value instanceof Set || value instanceof Map || isHashed(value)

/** Whether a value is compared field by field. Not so dates or decimals, which cache derived data in fields. */
const hasFields = (value: unknown): value is Fields =>
  isObject(value) && !isCollection(value)
  && (typeof value.toJSON !== "function" || /^(Option|Either|Result)$/.test(value.toJSON()?._id))

const classOf = ({ constructor }: object): string =>
  typeof constructor === "function" && constructor !== Object ? constructor.name : ""

/** The coarse type that tells a union's members apart. Within one, an encoder may merely normalise a value. */
const categoryOf = (value: unknown): string => {
  if (!isObject(value)) return value === null ? "null" : typeof value
  if (isCollection(value)) return isUnordered(value) ? "set" : "list"
  return hasFields(value) ? "fields" : isDate(value) ? "date" : "opaque"
}

const fieldsOf = (value: object): Array<string> => [...new Set(["_tag", ...Object.keys(value)])].sort()

/** A canonical text that, unlike JSON, shows a value's types. It is part of stored keys, so it never changes. */
export const typedText = (value: unknown): string => {
  if (Redacted.isRedacted(value)) return typedText(Redacted.value(value))
  if (typeof value === "bigint") return `${value}n`
  if (isDate(value)) return `@${value.getTime()}`
  if (isCollection(value)) {
    const parts = Array.from(value, typedText)
    return isUnordered(value) ? `<${parts.sort().join()}>` : `[${parts.join()}]`
  }
  if (!hasFields(value)) return typeof value === "string" || isObject(value) ? JSON.stringify(value) : String(value)
  const fields = fieldsOf(value).filter((name) => value[name] !== undefined)
  return `${classOf(value)}{${fields.map((name) => `${JSON.stringify(name)}:${typedText(value[name])}`).join()}}`
}

/** Whether every equal `HashSet` or `HashMap` has this order. Not if hashes collide, or are based on identity. */
const isInHashOrder = (decoded: Iterable<unknown>, original: Iterable<unknown>): boolean => {
  const [decodedParts, originalParts] = [decoded, original].map((all) =>
    Array.from(HashMap.isHashMap(all) ? HashMap.keys(all) : all, (key) => Hash.hash(key))
  )
  return new Set(originalParts).size === originalParts!.length && decodedParts!.join() === originalParts!.join()
}

/** The differences between a key and the result of encoding and decoding it. */
export class RoundTripDiff {
  /** `path=value` for each part of the original that the round trip has changed. */
  readonly differences: Array<string> = []
  /** The sizes of the key's sets and maps whose iteration order is arbitrary. */
  readonly unorderedSizes: Set<number> = new Set()

  /** @param unions The shapes of the schema's unions. */
  constructor(decoded: unknown, original: unknown, private readonly unions: ReadonlyArray<Shape>) {
    this.compare(decoded, original, "", [])
  }

  /** @param inherited What the unions that may enclose this position accept at it. */
  private compare(decoded: unknown, original: unknown, path: string, inherited: ReadonlyArray<Shape>): void {
    if (Redacted.isRedacted(decoded) && Redacted.isRedacted(original)) {
      return this.compare(Redacted.value(decoded), Redacted.value(original), path, inherited)
    }
    const before = this.differences.length
    const recordWhole = (): void => void this.differences.splice(before, Infinity, `${path}=${typedText(original)}`)
    if (categoryOf(decoded) !== categoryOf(original)) return recordWhole()
    const shapes = [...inherited, ...this.unions]
    if (isCollection(decoded) && isCollection(original)) {
      const [decodedParts, originalParts] = [[...decoded], [...original]]
      const nested = shapes.map((shape) => shapeAt(shape, 0))
      // Equal hashed collections may iterate in different orders, so their parts cannot be compared by index.
      if (!isHashed(original) || typedText(decoded) !== typedText(original)) {
        originalParts.forEach((part, index) => this.compare(decodedParts[index], part, `${path}.${index}`, nested))
      }
      if (!isUnordered(original)) return
      if (!isHashed(original) || !isInHashOrder(decoded, original)) this.unorderedSizes.add(originalParts.length)
      if (this.differences.length > before) recordWhole()
    } else if (hasFields(decoded) && hasFields(original)) {
      // The unions in which several members could have produced the decoded value.
      const candidates = shapes.map((shape) => membersFor(decoded, shape)).filter((members) => members.length > 1)
      if (isOtherMember(decoded, original, candidates.length > 0)) return recordWhole()
      for (const name of fieldsOf({ ...decoded, ...original })) {
        const nested = candidates.map((members) => shapeAt(members, name))
        // A field that no member declares is not part of the key.
        if (name in decoded || nested.some(({ length }) => length > 0)) {
          this.compare(decoded[name], original[name], `${path}.${typedText(name)}`, nested)
        }
      }
    }
  }
}

const membersFor = (value: Fields, shape: Shape): Shape =>
  narrow(shape, Object.entries(value))
    .filter((variant) => variant.type === "record" && Object.keys(value).every((name) => variant.at(name).length > 0))

/**
 * Whether a value was decoded as another member of a union. Outside a union, a class's schema may accept a plain
 * struct. A struct's schema may always accept an instance.
 */
const isOtherMember = (decoded: Fields, original: Fields, isAmbiguous: boolean): boolean =>
  ("_tag" in decoded && decoded._tag !== original._tag && "_tag" in original)
  || (isAmbiguous && classOf(decoded) !== "" && !(original instanceof decoded.constructor))

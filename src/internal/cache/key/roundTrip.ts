/** What a value loses on its way through a schema and back, because a union has taken it for another member. */
import * as Hash from "effect/Hash"
import * as HashMap from "effect/HashMap"
import * as HashSet from "effect/HashSet"
import * as Redacted from "effect/Redacted"
import { isDate } from "node:util/types"
import { narrow, type Shape, shapeAt } from "../../codec/schema/shape.js"

type Fields = Record<string, unknown>

const isObject = (value: unknown): value is Fields => typeof value === "object" && value !== null

/** An `Option` can be iterated too, but only to be yielded. */
const isCollection = (value: unknown): value is Iterable<unknown> =>
  isObject(value) && Symbol.iterator in value && !("_tag" in value)

const isHashed = (value: unknown): boolean => HashSet.isHashSet(value) || HashMap.isHashMap(value)

const isUnordered = (value: unknown): boolean => value instanceof Set || value instanceof Map || isHashed(value)

/** A date, a decimal and their like keep what they have worked out in fields, so those say nothing. */
const hasFields = (value: unknown): value is Fields =>
  isObject(value) && !isCollection(value)
  && (typeof value.toJSON !== "function" || /^(Option|Either|Result)$/.test(value.toJSON()?._id))

const classOf = ({ constructor }: object): string =>
  typeof constructor === "function" && constructor !== Object ? constructor.name : ""

/** What tells the members of a union apart. Two values of one kind may differ because an encoder normalises them. */
const categoryOf = (value: unknown): string => {
  if (!isObject(value)) return value === null ? "null" : typeof value
  if (isCollection(value)) return isUnordered(value) ? "set" : "list"
  return hasFields(value) ? "fields" : isDate(value) ? "date" : "opaque"
}

const fieldsOf = (value: object): Array<string> => [...new Set(["_tag", ...Object.keys(value)])].sort()

/** A text that equal values share, and that tells types apart. */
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

/** Whether every equal hashed collection comes in this order. Not so if two hashes collide, or are those of identities. */
const isInHashOrder = (decoded: Iterable<unknown>, original: Iterable<unknown>): boolean => {
  const [decodedParts, originalParts] = [decoded, original].map((all) =>
    Array.from(HashMap.isHashMap(all) ? HashMap.keys(all) : all, (key) => Hash.hash(key))
  )
  return new Set(originalParts).size === originalParts!.length && decodedParts!.join() === originalParts!.join()
}

/** Compares what came back from a schema with what it was given. */
export class RoundTripDiff {
  /** For each part that did not come back: its path, and what it was. */
  readonly differences: Array<string> = []
  /** The sizes of the sets and maps in it whose order is by chance. */
  readonly unorderedSizes: Set<number> = new Set()

  /** @param unions The schema's unions. */
  constructor(decoded: unknown, original: unknown, private readonly unions: ReadonlyArray<Shape>) {
    this.compare(decoded, original, "", [])
  }

  /** @param inherited What the unions that may lie further up take at this place. */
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
      // The parts of a set that are in another order are not each other's counterparts.
      if (!isHashed(original) || typedText(decoded) !== typedText(original)) {
        originalParts.forEach((part, index) => this.compare(decodedParts[index], part, `${path}.${index}`, nested))
      }
      if (!isUnordered(original)) return
      if (!isHashed(original) || !isInHashOrder(decoded, original)) this.unorderedSizes.add(originalParts.length)
      if (this.differences.length > before) recordWhole()
    } else if (hasFields(decoded) && hasFields(original)) {
      // Members that could each have given what came back.
      const candidates = shapes.map((shape) => membersFor(decoded, shape)).filter((members) => members.length > 1)
      if (isOtherMember(decoded, original, candidates.length > 0)) return recordWhole()
      for (const name of fieldsOf({ ...decoded, ...original })) {
        const nested = candidates.map((members) => shapeAt(members, name))
        // A field that no member names is no part of the key.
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

/** Without a union, a schema may take a struct for its class. Any may take a class for its struct. */
const isOtherMember = (decoded: Fields, original: Fields, isAmbiguous: boolean): boolean =>
  ("_tag" in decoded && decoded._tag !== original._tag && "_tag" in original)
  || (isAmbiguous && classOf(decoded) !== "" && !(original instanceof decoded.constructor))

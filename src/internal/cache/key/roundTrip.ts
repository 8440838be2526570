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
const kindOf = (value: unknown): string => {
  if (!isObject(value)) return value === null ? "null" : typeof value
  if (isCollection(value)) return isUnordered(value) ? "set" : "list"
  return hasFields(value) ? "fields" : isDate(value) ? "date" : "opaque"
}

const fieldsOf = (value: object): Array<string> => [...new Set(["_tag", ...Object.keys(value)])].sort()

/** A text that equal values share, and that tells types apart. */
export const serialize = (value: unknown): string => {
  if (Redacted.isRedacted(value)) return serialize(Redacted.value(value))
  if (typeof value === "bigint") return `${value}n`
  if (isDate(value)) return `@${value.getTime()}`
  if (isCollection(value)) {
    const parts = Array.from(value, serialize)
    return isUnordered(value) ? `<${parts.sort().join()}>` : `[${parts.join()}]`
  }
  if (!hasFields(value)) return typeof value === "string" || isObject(value) ? JSON.stringify(value) : String(value)
  const fields = fieldsOf(value).filter((name) => value[name] !== undefined)
  return `${classOf(value)}{${fields.map((name) => `${JSON.stringify(name)}:${serialize(value[name])}`).join()}}`
}

/** Whether every equal hashed collection comes in this order. Not so if two hashes collide, or are those of identities. */
const isInHashOrder = (back: Iterable<unknown>, given: Iterable<unknown>): boolean => {
  const [backs, givens] = [back, given].map((all) =>
    Array.from(HashMap.isHashMap(all) ? HashMap.keys(all) : all, (key) => Hash.hash(key))
  )
  return new Set(givens).size === givens!.length && backs!.join() === givens!.join()
}

/** Compares what came back from a schema with what it was given. */
export class Comparison {
  /** For each part that did not come back: its path, and what it was. */
  readonly lost: Array<string> = []
  /** The sizes of the sets and maps in it whose order is by chance. */
  readonly sizes: Set<number> = new Set()

  /** @param unions The schema's unions. */
  constructor(back: unknown, given: unknown, private readonly unions: ReadonlyArray<Shape>) {
    this.compare(back, given, "", [])
  }

  /** @param above What the unions that may lie further up take at this place. */
  private compare(back: unknown, given: unknown, path: string, above: ReadonlyArray<Shape>): void {
    if (Redacted.isRedacted(back) && Redacted.isRedacted(given)) {
      return this.compare(Redacted.value(back), Redacted.value(given), path, above)
    }
    const before = this.lost.length
    const loseAll = (): void => void this.lost.splice(before, Infinity, `${path}=${serialize(given)}`)
    if (kindOf(back) !== kindOf(given)) return loseAll()
    const shapes = [...above, ...this.unions]
    if (isCollection(back) && isCollection(given)) {
      const [backs, givens] = [[...back], [...given]]
      const nested = shapes.map((shape) => shapeAt(shape, 0))
      // The parts of a set that are in another order are not each other's counterparts.
      if (!isHashed(given) || serialize(back) !== serialize(given)) {
        givens.forEach((part, index) => this.compare(backs[index], part, `${path}.${index}`, nested))
      }
      if (!isUnordered(given)) return
      if (!isHashed(given) || !isInHashOrder(back, given)) this.sizes.add(givens.length)
      if (this.lost.length > before) loseAll()
    } else if (hasFields(back) && hasFields(given)) {
      // Members that could each have given what came back.
      const rivals = shapes.map((shape) => membersFor(back, shape)).filter((members) => members.length > 1)
      if (isOtherMember(back, given, rivals.length > 0)) return loseAll()
      for (const name of fieldsOf({ ...back, ...given })) {
        const nested = rivals.map((members) => shapeAt(members, name))
        // A field that no member names is no part of the key.
        if (name in back || nested.some(({ length }) => length > 0)) {
          this.compare(back[name], given[name], `${path}.${serialize(name)}`, nested)
        }
      }
    }
  }
}

const membersFor = (value: Fields, shape: Shape): Shape =>
  narrow(shape, Object.entries(value))
    .filter((variant) => variant.type === "record" && Object.keys(value).every((name) => variant.at(name).length > 0))

/** Without a union, a schema may take a struct for its class. Any may take a class for its struct. */
const isOtherMember = (back: Fields, given: Fields, hasRivals: boolean): boolean =>
  ("_tag" in back && back._tag !== given._tag && "_tag" in given)
  || (hasRivals && classOf(back) !== "" && !(given instanceof back.constructor))

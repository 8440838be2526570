/** What a value loses on its way through a schema and back. */
import * as Equal from "effect/Equal"
import * as HashMap from "effect/HashMap"
import * as HashSet from "effect/HashSet"
import { isDate } from "node:util/types"
import { narrow, type Shape, shapeAt } from "./shape.js"

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null

/** An `Option` can be iterated too, but only to be yielded. */
const isCollection = (value: unknown): value is Iterable<unknown> =>
  isObject(value) && Symbol.iterator in value && !("_tag" in value)

const isUnordered = (value: unknown): boolean =>
  value instanceof Set || value instanceof Map || HashSet.isHashSet(value) || HashMap.isHashMap(value)

const fieldsOf = (value: object): Array<string> => [...new Set(["_tag", ...Object.keys(value)])].sort()

/** A text that equal values share, and that tells types apart. */
export const spell = (value: unknown): string => {
  if (typeof value === "string") return JSON.stringify(value)
  if (typeof value === "bigint") return `${value}n`
  if (!isObject(value)) return String(value)
  if (isDate(value)) return `@${value.getTime()}`
  if (isCollection(value)) {
    const parts = Array.from(value, spell)
    return isUnordered(value) ? `<${parts.sort().join()}>` : `[${parts.join()}]`
  }
  const fields = fieldsOf(value).filter((name) => value[name] !== undefined)
  return `{${fields.map((name) => `${JSON.stringify(name)}:${spell(value[name])}`).join()}}`
}

/** Compares what came back from a schema with what it was given. */
export class Comparison {
  /** For each part that did not come back: its path, and what it was. */
  readonly lost: Array<string> = []
  /** The sizes of the sets and maps in it. */
  readonly sizes: Set<number> = new Set()

  /** @param choices The schema's unions. A field that is dropped is lost only if a member of one names it. */
  constructor(back: unknown, given: unknown, private readonly choices: ReadonlyArray<Shape>) {
    this.compare(back, given, "")
  }

  private compare(back: unknown, given: unknown, path: string): void {
    const before = this.lost.length
    const loseAll = (kind = ""): void => void this.lost.splice(before, Infinity, `${path}=${kind}${spell(given)}`)
    if (!isObject(back) || !isObject(given) || isDate(back) || isDate(given)) {
      if (back !== given && spell(back) !== spell(given)) loseAll()
    } else if (isCollection(back) && isCollection(given)) {
      const [backs, givens] = [[...back], [...given]]
      givens.forEach((part, index) => this.compare(backs[index], part, `${path}.${index}`))
      if (backs.length !== givens.length || isUnordered(back) !== isUnordered(given)) loseAll()
      if (!isUnordered(given)) return
      this.sizes.add(givens.length)
      if (this.lost.length > before && spell(back) === spell(given)) this.lost.length = before
      if (this.lost.length > before) loseAll()
    } else if (this.choices.length > 0 && isOtherClass(back, given)) {
      loseAll(given.constructor.name)
    } else {
      for (const name of fieldsOf({ ...back, ...given })) {
        if (name in back || this.isNamed(name, given)) this.compare(back[name], given[name], `${path}.${spell(name)}`)
      }
      // Effect's own values keep what they have worked out in fields.
      if (this.lost.length > before && Equal.isEqual(back) && Equal.equals(back, given)) this.lost.length = before
    }
  }

  private isNamed(name: string, owner: object): boolean {
    return this.choices.some((shape) => {
      const members = narrow(shape, Object.entries(owner)).filter(({ type }) => type === "record")
      return members.length > 1 && shapeAt(members, name).length > 0
    })
  }
}

/** A schema may take a class for a struct, or a struct for a class. */
const isOtherClass = (back: object, given: object): boolean =>
  [back, given].every(({ constructor }) => typeof constructor === "function" && constructor !== Object)
  && !(given instanceof back.constructor)

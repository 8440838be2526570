/** Whether a value survives being stored. */
import * as Equal from "effect/Equal"
import { isDate } from "node:util/types"
import { kindOf } from "../input/quote.js"

/** Whether JSON shows all that an object holds. */
export const isStruct = (value: object): boolean =>
  Object.prototype.toString.call(value) === "[object Object]" && !(Symbol.iterator in value) && !("toJSON" in value)

/** What in a schema's encoded value JSON would drop or change, if anything. What is `excused` is left to `cameBack`. */
export const flawIn = (json: unknown, excused: (part: unknown) => boolean = isDate, depth = 0): string | undefined => {
  if (typeof json === "string" || typeof json === "boolean" || json === null) return undefined
  if (typeof json === "number") return Number.isFinite(json) ? undefined : "NaN or an infinity"
  if (typeof json !== "object") return excused(json) ? undefined : kindOf(json)
  if (depth > 2000) return "a circle"
  const isArray = Array.isArray(json)
  if (!isArray && !isStruct(json)) {
    return excused(json) ? undefined : `a ${json.constructor?.name ?? "class"}`
  }
  for (const part of isArray ? json : Object.values(json)) {
    const flaw = part === undefined && !isArray ? undefined : flawIn(part, excused, depth + 1)
    if (flaw !== undefined) return flaw
  }
  return undefined
}

/** Whether what was read equals what was given. A schema may drop the fields that it lacks, and fill in defaults. */
export const cameBack = (read: unknown, given: unknown): boolean => {
  if (read === given) return true
  if (typeof read !== "object" || typeof given !== "object" || read === null || given === null) {
    return Object.is(read, given)
  }
  if (Array.isArray(read)) {
    return Array.isArray(given) && read.length === given.length && read.every((part, i) => cameBack(part, given[i]))
  }
  if (Equal.isEqual(read) && Equal.equals(read, given)) return true
  if (isDate(read) || isDate(given)) return isDate(read) && isDate(given) && read.getTime() === given.getTime()
  if (read instanceof Error && !(given instanceof Error && read.message === given.message)) return false
  if (Symbol.iterator in read && Symbol.iterator in given && !("_tag" in read)) {
    return cameBack([...read as Iterable<unknown>], [...given as Iterable<unknown>])
  }
  for (const name of Object.keys(read)) {
    const part: unknown = Reflect.get(given, name)
    if (part !== undefined && !cameBack(Reflect.get(read, name), part)) return false
  }
  return true
}

/** Classifies a schema's encoded values, and finds the parts that `JSON.stringify` would drop or change. */
import { isDate } from "node:util/types"
import { kindOf } from "../../input/quote.js"

/** Whether JSON writes an object as its fields: it is no built-in such as `Map`, no iterable, and has no `toJSON`. */
export const isStruct = (value: object): boolean =>
  Object.prototype.toString.call(value) === "[object Object]" && !(Symbol.iterator in value) && !("toJSON" in value)

/** As `isStruct`, for any value. */
export const isJsonObject = (json: unknown): json is Record<string, unknown> =>
  typeof json === "object" && json !== null && isStruct(json)

/** Whether the value is a class instance, as opposed to a plain object. */
export const isInstance = (value: unknown): value is object =>
  typeof value === "object" && value !== null && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? value) !== null

/** Formats a path such as `.a.0` for an error message. The root's is empty. */
export const atPath = (path: string): string => path && ` at ${path.slice(1, 100)}${path.length > 100 ? "…" : ""}`

const MAX_DEPTH = 2000

const describeObject = (value: object): string => {
  const name = value.constructor?.name
  const kind = name && name !== "Object" ? `an instance of ${name}` : "an object"
  return "toJSON" in value
    ? `${kind} with a toJSON method`
    : kind === "an object"
    ? "an object that is not plain"
    : kind
}

type Exemption = (part: unknown) => boolean

const findNonJson = (
  json: unknown,
  isExempt: Exemption,
  isPlain: typeof isStruct,
  ancestors: Array<object>
): [what: string, path: string] | undefined => {
  if (typeof json === "string" || typeof json === "boolean" || json === null) return undefined
  if (typeof json === "number") return Number.isFinite(json) ? undefined : ["NaN or an infinity", ""]
  if (typeof json !== "object") return isExempt(json) ? undefined : [kindOf(json), ""]
  if (ancestors.length > MAX_DEPTH) return [ancestors.includes(json) ? "a circle" : `more than ${MAX_DEPTH} levels`, ""]
  const isArray = Array.isArray(json)
  if (!isArray && !isPlain(json)) return isExempt(json) ? undefined : [describeObject(json), ""]
  const parts = isArray ? json : Object.values(json)
  ancestors.push(json)
  for (let index = 0; index < parts.length; index++) {
    const nonJson = parts[index] === undefined && !isArray
      ? undefined
      : findNonJson(parts[index], isExempt, isPlain, ancestors)
    if (nonJson !== undefined) return [nonJson[0], `.${isArray ? index : Object.keys(json)[index]}${nonJson[1]}`]
  }
  ancestors.pop()
  return undefined
}

/**
 * Describes the first part that JSON would drop or change, with its path, or returns `undefined`. Exempt parts are left
 * to the caller, such as its read-back check.
 */
export const whyNotJson = (
  json: unknown,
  isExempt: Exemption = isDate,
  isPlain: typeof isStruct = isStruct
): string | undefined => {
  const nonJson = findNonJson(json, isExempt, isPlain, [])
  return nonJson && nonJson[0] + atPath(nonJson[1])
}

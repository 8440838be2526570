/** The checks of a write: a value that JSON or its schema would change is rejected, with the path and the cause. */
import * as Effect from "effect/Effect"
import * as Equal from "effect/Equal"
import { isDate } from "node:util/types"
import { flatMapEager, isReady } from "../../effect/eager.js"
import { kindOf } from "../../input/quote.js"
import { atPath, whyNotJson } from "../schema/jsonValue.js"

const NOT_READ_BACK = "it would not be read back as it is"
const ADVICE = "use schemas that encode to distinct JSON, such as a date as a string"

/** The failure for a value that JSON cannot represent. `nonJson` is the result of `whyNotJson`. */
export const noJsonForm = (nonJson: string): Effect.Effect<never, string> =>
  Effect.fail(`it has no JSON form: it holds ${nonJson}; ${ADVICE}`)

/** Serializes a schema's encoded value, or fails if JSON would drop or change a part that is not exempt. */
export const stringify = (json: unknown, isExempt?: (part: unknown) => boolean): Effect.Effect<string, string> => {
  const nonJson = whyNotJson(json, isExempt)
  return nonJson === undefined ? Effect.succeed(JSON.stringify(json)) : noJsonForm(nonJson)
}

/** A path at which the decoded value differs from the original, and both values there. */
type Difference = readonly [path: string, read: unknown, given: unknown]

/** Finds the first difference. Fields that the schema has dropped, or filled with defaults, do not count. */
const findDifference = (read: unknown, given: unknown): Difference | undefined => {
  if (read === given) return undefined
  const unless = (isSame: boolean): Difference | undefined => isSame ? undefined : ["", read, given]
  if (typeof read !== "object" || typeof given !== "object" || read === null || given === null) {
    return unless(Object.is(read, given))
  }
  const isArray = Array.isArray(read)
  if (isArray) {
    if (!Array.isArray(given) || read.length !== given.length) return unless(false)
  } else {
    if (Equal.isEqual(read) && Equal.equals(read, given)) return undefined
    if (isDate(read) || isDate(given)) return unless(isDate(read) && isDate(given) && +read === +given)
    if (read instanceof Error && !(given instanceof Error && read.message === given.message)) return unless(false)
    if (Symbol.iterator in read && Symbol.iterator in given && !("_tag" in read)) {
      return findDifference([...read as Iterable<unknown>], [...given as Iterable<unknown>])
    }
  }
  for (const name of isArray ? read.keys() : Object.keys(read)) {
    const part: unknown = Reflect.get(given, name)
    const difference = part === undefined && !isArray ? undefined : findDifference(Reflect.get(read, name), part)
    if (difference !== undefined) return [`.${name}${difference[0]}`, difference[1], difference[2]]
  }
  return undefined
}

const describeDifference = ([path, read, given]: Difference): string => {
  const [before, after] = [given, read].map((value) => isDate(value) ? "a Date" : kindOf(value))
  return `${atPath(path)}: ${before} would come back ${before === after ? "changed" : `as ${after}`}`
}

/** Returns `stored` if `read`, which decodes it, produces `value` again. Fails otherwise. */
export const checkReadBack = <A, B>(value: A, stored: B, read: Effect.Effect<A, string>): Effect.Effect<B, string> =>
  flatMapEager(
    isReady(read) ? read : Effect.mapError(read, (reason) => `${NOT_READ_BACK}, since ${reason}; ${ADVICE}`),
    (decoded) => {
      const difference = findDifference(decoded, value)
      return difference === undefined
        ? Effect.succeed(stored)
        : Effect.fail(`${NOT_READ_BACK}${describeDifference(difference)}; ${ADVICE}`)
    }
  )

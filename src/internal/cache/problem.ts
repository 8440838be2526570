/** The errors that a cache's read logs instead of failing. */
import { type MemcachedError, ValueTooLarge, WriteFailure } from "../../MemcachedError.js"
import { quote } from "../input/quote.js"

/** Why the cache could not read or store a key. It is logged, and the key falls through to its lookup. */
export interface Problem {
  readonly _tag: string
  readonly message: string
  readonly server?: string
  /** The key of the item that failed, if that is a generation's and not the entry's. */
  readonly generationKey?: string
}

/** Whether a problem concerns a whole server, and not one entry. */
export const isOutage = ({ _tag, server }: Problem): boolean => server !== undefined && _tag !== "ServerError"

/** Makes the error for an oversized entry name the cache's `maxValueSize`, rather than the server's limit. */
export const withSizeHint = <P extends Problem>(problem: P): P => {
  if (!(problem instanceof ValueTooLarge || problem instanceof WriteFailure)) return problem
  const value =
    `The value for ${quote(problem.key)} takes ${problem.size} bytes, over the limit of ${problem.limit} for one item. `
    + "To cache it in chunks, set the cache's maxValueSize above that size. Or compress it."
  return Object.defineProperty(problem, "message", { value, configurable: true })
}

/** The error of a generation's item, as the reason why its entry cannot be validated. */
export const generationError = (generationKey: string, error: MemcachedError): Problem => ({
  _tag: error._tag,
  get message() {
    return error.message
  },
  ..."server" in error && { server: error.server },
  generationKey
})

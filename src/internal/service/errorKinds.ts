/** Predicates that classify the errors of writes. */
import type { MemcachedError } from "../../MemcachedError.js"

const CONDITION_FAILED = new Set<MemcachedError["_tag"]>(["NotStored", "Exists", "NotFound"])

/** Whether a conditional write failed only because its condition did not hold, as when another write came first. */
export const isConditionFailed = ({ _tag }: { readonly _tag: string }): boolean =>
  CONDITION_FAILED.has(_tag as MemcachedError["_tag"])

/** Whether the client rejected a write for its size, before sending it. */
export const isTooLarge = ({ _tag }: MemcachedError): boolean => _tag === "ValueTooLarge" || _tag === "WriteFailure"

/** Whether a write was rejected for its size, by the client or by a server whose limit is below `maxItemSize`. */
export const doesNotFit = (error: MemcachedError): boolean =>
  isTooLarge(error) || (error._tag === "ServerError" && error.reason.includes("too large"))

import type { MemcachedError } from "../../MemcachedError.js"

const UNMET = new Set<MemcachedError["_tag"]>(["NotStored", "Exists", "NotFound"])

/** Whether a conditional write failed only because someone else came first. */
export const isConditionFailed = ({ _tag }: { readonly _tag: string }): boolean =>
  UNMET.has(_tag as MemcachedError["_tag"])

/** Whether a write was refused for its size, before it was sent. */
export const isTooLarge = ({ _tag }: MemcachedError): boolean => _tag === "ValueTooLarge" || _tag === "WriteFailure"

/** Whether a write was refused for its size, here or by a server whose limit is below `maxItemSize`. */
export const doesNotFit = (error: MemcachedError): boolean =>
  isTooLarge(error) || (error._tag === "ServerError" && error.reason.includes("too large"))

import type { Ttl } from "../../Item.js"
import { checkDuration, checkOptions, checkString, invalid } from "../input/check.js"

/** The options of `MemcachedLock`, which documents them. */
export interface Given {
  readonly ttl?: Ttl | undefined
}

/** A lock's key as it was given, and its times. Those are milliseconds from when a write was sent. */
export interface Terms {
  readonly key: string
  readonly renewAfter: number
  readonly trustFor: number
  readonly storeFor: number
}

const OPTIONS = new Set(["ttl"])
const [MIN_TTL, MAX_TTL] = [1000, 30 * 86_400_000]

/** The server's clock moves in whole seconds, and now and then by two at once. So early can it drop an item. */
const SLACK = 2000

/** Throws `InvalidArgument`. */
export const checkTerms = (key: string, given: Given | undefined): Terms => {
  checkString("key", key)
  const { ttl = "30 seconds" } = checkOptions("options", given, OPTIONS)
  const millis = checkDuration("ttl", ttl)
  if (!(millis >= MIN_TTL && millis <= MAX_TTL)) {
    throw invalid("ttl", `expected 1 second to 30 days, got ${millis} ms; the lock is renewed while its work runs`)
  }
  const trustFor = millis * 3 / 4
  return { key, renewAfter: millis / 4, trustFor, storeFor: Math.max(millis, trustFor + SLACK) }
}

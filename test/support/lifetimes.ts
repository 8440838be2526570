// Helpers for asserting on the results of `timeToLive`.
import { expect } from "vitest"
import { Duration, Option } from "./effect.js"

/** A `timeToLive` result in seconds, or `undefined` for a miss. */
export const secondsOf = (found) => Option.getOrUndefined(Option.map(found, (left) => Duration.toMillis(left) / 1000))

/**
 * Matches a remaining ttl of roughly `seconds`, allowing for a slow machine. A distant expiry is sent as a date, and
 * may gain a little.
 */
export const about = (seconds: number) =>
  expect.toSatisfy((left) => Number.isInteger(left) && left > seconds - 60 && left <= seconds + 3, `about ${seconds}`)

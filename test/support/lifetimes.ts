import { expect } from "vitest"
import { Duration, Option } from "./effect.js"

/** What `timeToLive` gave, in seconds; `undefined` for a miss. */
export const secondsOf = (found) => Option.getOrUndefined(Option.map(found, (left) => Duration.toMillis(left) / 1000))

/** Matches what is left of so many seconds on a slow machine. A far expiry is sent as a date, and may gain a little. */
export const about = (seconds: number) =>
  expect.toSatisfy((left) => Number.isInteger(left) && left > seconds - 60 && left <= seconds + 3, `about ${seconds}`)

/** Effect 3's `RateLimiterStore`, which is `@effect/experimental`'s. */
import * as RateLimiter from "@effect/experimental/RateLimiter"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../../MemcachedError.js"
import { fixedWindow, tokenBucket } from "./algorithms.js"
import type { LimitStates } from "./states.js"

/** The service that the layer provides. */
export type RateLimiterStore = RateLimiter.RateLimiterStore

/** Its tag. */
export const limiterTag: Context.Tag<RateLimiterStore, RateLimiterStore["Type"]> = RateLimiter.RateLimiterStore

/** Effect 3's own store never forgets a bucket. */
const DAY = 86_400_000

const run = <A>(effect: Effect.Effect<A, MemcachedError>) =>
  Effect.mapError(effect, (cause) => new RateLimiter.RateLimitStoreError({ message: cause.message, cause }))

/** The service over these limits. */
export const limiterOf = (states: LimitStates): RateLimiterStore["Type"] => ({
  fixedWindow: (options) => run(fixedWindow(states, { ...options, limit: options.limit || undefined }, false)),
  tokenBucket: (options) => Effect.map(run(tokenBucket(states, options, DAY)), ([left]) => left)
})

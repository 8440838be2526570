/** Adapts the limits of `algorithms.ts` to `@effect/experimental`'s `RateLimiterStore`, for Effect 3. */
import * as RateLimiter from "@effect/experimental/RateLimiter"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../../MemcachedError.js"
import { fixedWindow, tokenBucket } from "./algorithms.js"
import type { LimitStates } from "./states.js"

/** The service that the layer provides. */
export type RateLimiterStore = RateLimiter.RateLimiterStore

/** The tag of the service. */
export const limiterTag: Context.Tag<RateLimiterStore, RateLimiterStore["Type"]> = RateLimiter.RateLimiterStore

/** How long a full bucket is retained. Effect 3's memory store never forgets one. */
const DAY = 86_400_000

const run = <A>(effect: Effect.Effect<A, MemcachedError>) =>
  Effect.mapError(effect, (cause) => new RateLimiter.RateLimitStoreError({ message: cause.message, cause }))

/** Builds the service. */
export const limiterOf = (states: LimitStates): RateLimiterStore["Type"] => ({
  fixedWindow: (options) => run(fixedWindow(states, { ...options, limit: options.limit || undefined }, false)),
  tokenBucket: (options) => Effect.map(run(tokenBucket(states, options, DAY)), ([left]) => left)
})

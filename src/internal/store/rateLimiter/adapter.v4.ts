/** Adapts the limits of `algorithms.ts` to Effect 4's `RateLimiterStore`. */
import type * as Context from "effect/Context"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as RateLimiter from "effect/persistence/RateLimiter"
import type { MemcachedError } from "../../../MemcachedError.js"
import { consume, recordRateLimited } from "./adaptive.js"
import { fixedWindow, tokenBucket } from "./algorithms.js"
import type { LimitStates } from "./states.js"

/** The service that the layer provides. */
export type RateLimiterStore = RateLimiter.RateLimiterStore

/** The tag of the service. */
export const limiterTag: Context.Key<RateLimiterStore, RateLimiterStore["Service"]> = RateLimiter.RateLimiterStore

const TOO_MANY_REQUESTS = 429

const run = <A>(effect: Effect.Effect<A, MemcachedError>) =>
  Effect.mapError(
    effect,
    (cause) =>
      new RateLimiter.RateLimiterError({
        reason: new RateLimiter.RateLimitStoreError({ message: cause.message, cause })
      })
  )

/** Builds the service. */
export const limiterOf = (states: LimitStates): RateLimiterStore["Service"] => ({
  fixedWindow: (options) => run(fixedWindow(states, options, true)),
  tokenBucket: (options) => run(tokenBucket(states, options, 0)),
  adaptiveConsume: ({ fallbackWindow, key, tokens }) =>
    Effect.map(
      run(states.apply("adaptive", key, consume(tokens, Duration.toMillis(fallbackWindow)))),
      (result) => ({ ...result, delay: Duration.millis(result.delay) })
    ),
  adaptiveFeedback: ({ epoch, key, retryAfter, status, tokens }) =>
    status !== TOO_MANY_REQUESTS || retryAfter === undefined
      ? Effect.void
      : run(states.apply("adaptive", key, recordRateLimited(epoch, tokens, Duration.toMillis(retryAfter))))
})

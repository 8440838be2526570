/**
 * Effect 4's adaptive rate limit, which learns a remote server's rate from its 429 responses. A 429 starts a cooldown.
 * After that, tokens are counted until the next 429, and are then paced at the measured rate. Times are in
 * milliseconds.
 */
import type { LimitState, Transition } from "./states.js"

/** How long a state outlives its cooldown or window, and the cap on the length of either. */
const [RETENTION, MAX_DURATION] = [60_000, 3_600_000]

/** `epoch` identifies the phase, so that feedback from an earlier one is ignored. */
type AdaptiveState =
  & LimitState
  & { readonly epoch: number }
  & (
    | { readonly phase: "cooldown"; readonly until: number }
    | { readonly phase: "learning"; readonly since: number; readonly tokens: number }
    | {
      readonly phase: "learned"
      readonly until: number
      readonly tokens: number
      readonly limit: number
      readonly window: number
    }
  )

/** The delay that a caller must observe, and the epoch to quote in its feedback. */
export interface AdaptiveResult {
  readonly delay: number
  readonly epoch: number
  readonly phase: AdaptiveState["phase"] | "inactive"
}

const clampDuration = (millis: number): number => millis > 0 ? Math.min(millis, MAX_DURATION) : 1

const cooldown = (epoch: number, until: number): AdaptiveState => ({
  phase: "cooldown",
  epoch,
  until,
  expiresAt: until + RETENTION
})

const resultOf = (state: AdaptiveState, delay = 0): readonly [AdaptiveResult, AdaptiveState] => [{
  delay,
  epoch: state.epoch,
  phase: state.phase
}, state]

/** Consumes tokens. @param learnFor How long to count tokens while waiting for the next 429. */
export const consume =
  (requested: number, learnFor: number): Transition<AdaptiveState, AdaptiveResult> => (state, now) => {
    switch (state?.phase) {
      case undefined:
        return [{ delay: 0, epoch: 0, phase: "inactive" }]
      case "cooldown":
        return state.until > now
          ? resultOf(state, state.until - now)
          : resultOf({
            phase: "learning",
            epoch: state.epoch + 1,
            since: now,
            tokens: requested,
            expiresAt: now + learnFor + RETENTION
          })
      case "learning":
        return resultOf({ ...state, tokens: state.tokens + requested })
      case "learned": {
        const { limit, window } = state
        const refill = window / limit
        const tokens = (state.until > now ? state.tokens : 0) + requested
        const until = Math.max(state.until, now) + refill * requested
        const sinceFirst = tokens * refill - (until - now)
        return resultOf(
          { ...state, tokens, until },
          Math.max(0, Math.floor((tokens - 1) / limit) * window - sinceFirst)
        )
      }
    }
  }

/** Records a 429 response for `rejected` tokens, with its `Retry-After`. */
export const recordRateLimited =
  (epoch: number, rejected: number, retryAfter: number): Transition<AdaptiveState, void> => (state, now) => {
    if (epoch !== (state?.epoch ?? 0)) return [undefined]
    const cooldownMillis = clampDuration(retryAfter)
    if (state?.phase !== "learning" || state.tokens <= rejected) {
      return [undefined, cooldown(epoch, Math.max(now + cooldownMillis, state?.phase === "cooldown" ? state.until : 0))]
    }
    const [limit, window] = [state.tokens - rejected, clampDuration(now - state.since + cooldownMillis)]
    const until = state.since + window
    return [undefined, {
      phase: "learned",
      epoch: epoch + 1,
      until,
      tokens: limit,
      limit,
      window,
      expiresAt: now + window + RETENTION
    }]
  }

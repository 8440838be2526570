/**
 * Effect 4's adaptive limit, which learns a remote server's rate from its refusals. A refusal starts a pause. After
 * it the tokens are counted until the next refusal, and from then on they are paced at that rate. Times are in
 * milliseconds.
 */
import type { State, Step } from "./states.js"

/** How long a state outlives its last use, and the longest pause or window that is believed. */
const [GRACE, LONGEST] = [60_000, 3_600_000]

/** `epoch` tells feedback from an earlier phase apart. */
type Adaptive =
  & State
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

/** What a caller is told. */
export interface Pace {
  readonly delay: number
  readonly epoch: number
  readonly phase: Adaptive["phase"] | "inactive"
}

const believable = (millis: number): number => millis > 0 ? Math.min(millis, LONGEST) : 1

const cooldown = (epoch: number, until: number): Adaptive => ({
  phase: "cooldown",
  epoch,
  until,
  expiresAt: until + GRACE
})

const paceOf = (state: Adaptive, delay = 0): readonly [Pace, Adaptive] => [{
  delay,
  epoch: state.epoch,
  phase: state.phase
}, state]

/** Takes tokens. @param learnFor How long to count before giving up on a further refusal. */
export const consume = (demand: number, learnFor: number): Step<Adaptive, Pace> => (state, now) => {
  switch (state?.phase) {
    case undefined:
      return [{ delay: 0, epoch: 0, phase: "inactive" }]
    case "cooldown":
      return state.until > now
        ? paceOf(state, state.until - now)
        : paceOf({
          phase: "learning",
          epoch: state.epoch + 1,
          since: now,
          tokens: demand,
          expiresAt: now + learnFor + GRACE
        })
    case "learning":
      return paceOf({ ...state, tokens: state.tokens + demand })
    case "learned": {
      const { limit, window } = state
      const refill = window / limit
      const tokens = (state.until > now ? state.tokens : 0) + demand
      const until = Math.max(state.until, now) + refill * demand
      const sinceFirst = tokens * refill - (until - now)
      return paceOf({ ...state, tokens, until }, Math.max(0, Math.floor((tokens - 1) / limit) * window - sinceFirst))
    }
  }
}

/** Takes note that the remote server has refused that many tokens, and has asked for a pause. */
export const refuse = (epoch: number, refused: number, retryAfter: number): Step<Adaptive, void> => (state, now) => {
  if (epoch !== (state?.epoch ?? 0)) return [undefined]
  const pause = believable(retryAfter)
  if (state?.phase !== "learning" || state.tokens <= refused) {
    return [undefined, cooldown(epoch, Math.max(now + pause, state?.phase === "cooldown" ? state.until : 0))]
  }
  const [limit, window] = [state.tokens - refused, believable(now - state.since + pause)]
  const until = state.since + window
  return [undefined, {
    phase: "learned",
    epoch: epoch + 1,
    until,
    tokens: limit,
    limit,
    window,
    expiresAt: now + window + GRACE
  }]
}

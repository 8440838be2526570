/**
 * The fixed window and the token bucket, as steps. They give the results of Effect's memory store, whose two majors
 * differ in when a window ends and in what a full bucket remembers. Times are in milliseconds.
 */
import type { LimitState, Transition } from "./states.js"

/** A request for tokens. */
export interface ConsumeOptions {
  readonly tokens: number
  /** The time that one token takes to come back. */
  readonly refill: number
}

/** How long so many tokens take to come back. Zero times infinity is zero here, and never `NaN`. */
const timeFor = (tokens: number, refill: number): number => tokens === 0 || refill === 0 ? 0 : tokens * refill

interface Window extends LimitState {
  readonly count: number
}

/**
 * Gives the count with the demand, and the time left. A demand that would pass the limit is not counted.
 *
 * @param fixedLength Whether a window with a limit lasts for all its tokens. If not, each token makes it longer.
 */
export const fixedWindow =
  (
    { refill, tokens }: ConsumeOptions,
    limit: number | undefined,
    fixedLength: boolean
  ): Transition<Window, readonly [number, number]> =>
  (state, now) => {
    const [count, end] = [(state?.count ?? 0) + tokens, state?.expiresAt ?? now]
    if (limit !== undefined && count > limit) return [[count, end - now]]
    const opens = state === undefined && tokens > 0
    const expiresAt = end + timeFor(!fixedLength || limit === undefined ? tokens : opens ? limit : 0, refill)
    return [[count, expiresAt - now], { count, expiresAt }]
  }

interface Bucket extends LimitState {
  readonly tokens: number
  readonly refilledAt: number
}

/**
 * Gives the tokens that would be left, which may be negative, and the time since the last one came back.
 *
 * @param retention For how long a full bucket keeps the rhythm of its refills. Without that, it starts anew.
 */
export const tokenBucket =
  (
    { refill, tokens }: ConsumeOptions,
    limit: number,
    allowOverflow: boolean,
    retention: number
  ): Transition<Bucket, readonly [number, number]> =>
  (state, now) => {
    // Such a bucket is always full, so there is nothing to remember.
    if (limit === Infinity) return [[Infinity, 0]]
    const last = state ?? { tokens: limit, refilledAt: now }
    const due = Math.floor((now - last.refilledAt) / refill)
    const available = due > 0 ? Math.min(limit, last.tokens + due) : last.tokens
    const restarts = refill === 0 || (retention === 0 && available >= limit)
    const refilledAt = restarts ? now : due > 0 ? last.refilledAt + due * refill : last.refilledAt
    const left = available - tokens
    const kept = allowOverflow || left >= 0 ? left : available
    const expiresAt = refilledAt + timeFor(Math.ceil(limit - kept), refill) + retention
    return [[left, Math.max(0, now - refilledAt)], { tokens: kept, refilledAt, expiresAt }]
  }

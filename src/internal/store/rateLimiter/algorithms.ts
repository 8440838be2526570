/**
 * The fixed-window and token-bucket algorithms. Their results match Effect's memory store, whose two majors differ in
 * when a window ends and in what a full bucket retains. Times are in milliseconds.
 */
import * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { LimitState, LimitStates } from "./states.js"

/** What both majors pass to both algorithms. */
interface ConsumeOptions {
  readonly key: string
  readonly tokens: number
  /** The time to refill one token. */
  readonly refillRate: Duration.Duration
}

type Consumed = Effect.Effect<readonly [number, number], MemcachedError>

/** The time to refill `tokens`. Zero times infinity is zero here, not `NaN`. */
const timeFor = (tokens: number, refill: number): number => tokens === 0 || refill === 0 ? 0 : tokens * refill

interface Window extends LimitState {
  readonly count: number
}

/**
 * Returns the count including these tokens, and the window's remaining time. Tokens that exceed the limit are not
 * stored.
 *
 * @param fixedLength Whether a window with a limit lasts `limit` refills from its start. If not, each token extends it.
 */
export const fixedWindow = (
  states: LimitStates,
  { key, limit, refillRate, tokens }: ConsumeOptions & { readonly limit: number | undefined },
  fixedLength: boolean
): Consumed => {
  const refill = Duration.toMillis(refillRate)
  return states.apply("window", key, (state: Window | undefined, now) => {
    const [count, end] = [(state?.count ?? 0) + tokens, state?.expiresAt ?? now]
    if (limit !== undefined && count > limit) return [[count, end - now]]
    const opens = state === undefined && tokens > 0
    const expiresAt = end + timeFor(!fixedLength || limit === undefined ? tokens : opens ? limit : 0, refill)
    return [[count, expiresAt - now], { count, expiresAt }]
  })
}

interface Bucket extends LimitState {
  readonly tokens: number
  readonly refilledAt: number
}

/**
 * Returns the tokens that would remain, which may be negative, and the time since the last refill.
 *
 * @param retention How long a full bucket keeps its refill schedule. With 0, the schedule restarts whenever it is full.
 */
export const tokenBucket = (
  states: LimitStates,
  options: ConsumeOptions & { readonly limit: number; readonly allowOverflow: boolean },
  retention: number
): Consumed => {
  const { allowOverflow, key, limit, refillRate, tokens } = options
  const refill = Duration.toMillis(refillRate)
  return states.apply("bucket", key, (state: Bucket | undefined, now) => {
    // An infinite bucket is always full, so it needs no state.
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
  })
}

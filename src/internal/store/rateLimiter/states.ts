/** Stores the state of each rate limit as a JSON item, and updates it atomically with compare-and-swap. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Key from "../../../Key.js"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import { tryParseJson } from "../../codec/text.js"
import { NO_FAILOVER } from "../../command/extras.js"
import { nowIn } from "../../effect/core.js"
import { withFiber } from "../../effect/fibers.js"
import { isRecord } from "../../input/check.js"
import { update } from "../../service/modify/update.js"

/** Milliseconds added to an item's ttl: the server's clock ticks in seconds, and clients' clocks may be skewed. */
const EXPIRY_MARGIN = 2000

/** The stored state of a limit. It counts as absent from `expiresAt` on, in Unix milliseconds. */
export interface LimitState {
  readonly expiresAt: number
}

/** A pure state transition. It returns the caller's result, and the state to store, if any. */
export type Transition<S extends LimitState, A> = (
  state: S | undefined,
  now: number
) => readonly [result: A, next?: S | undefined]

/** A state with a `null`, which is JSON for a NaN or an infinity, is unusable and counts as absent. */
const isState = (json: unknown): json is LimitState =>
  isRecord(json) && typeof json["expiresAt"] === "number" && !Object.values(json).includes(null)

const isInfinite = (value: unknown): boolean => value === Infinity || value === -Infinity

/** JSON has no infinity, so it is written as `1e999`, which overflows to infinity when parsed. */
const jsonOf = (state: LimitState): string =>
  Object.values(state).some(isInfinite)
    ? JSON.stringify(state, (_, value) => isInfinite(value) ? String(value) : value).replace(
      /"(?<sign>-?)Infinity"/g,
      "$<sign>1e999"
    )
    : JSON.stringify(state)

/** The rate limits of one named store. */
export class LimitStates {
  constructor(private readonly client: Operations, private readonly name: string) {}

  /** Applies a transition at the time of the caller's `Clock`. An unchanged state is not written. */
  apply<S extends LimitState, A>(
    algorithm: string,
    key: string,
    transition: Transition<S, A>
  ): Effect.Effect<A, MemcachedError> {
    const itemKey = Key.escape(`limit:${this.name.length}:${this.name}:${algorithm}:${key}`)
    return withFiber((fiber) =>
      update(this.client.execute, itemKey, (item) => {
        const now = nowIn(fiber)
        const json = tryParseJson(Option.getOrUndefined(item))
        const old = isState(json) ? json as S : undefined
        const [result, next] = transition(old !== undefined && old.expiresAt > now ? old : undefined, now)
        const value = next && jsonOf(next)
        if (value === undefined || value === (old && jsonOf(old))) return Effect.succeed({ result })
        return Effect.succeed({
          result,
          store: { value, flags: 0, ttl: Duration.millis(Math.max(0, next!.expiresAt - now) + EXPIRY_MARGIN) }
        })
      }, NO_FAILOVER)
    )
  }
}

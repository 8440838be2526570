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

/** The server's clock moves in whole seconds, and those of the clients may differ a little. In milliseconds. */
const EXPIRY_MARGIN = 2000

/** What a limit remembers. It counts as gone from `expiresAt` on, in Unix milliseconds. */
export interface LimitState {
  readonly expiresAt: number
}

/** One step of an algorithm: what its caller gets, and the new state if there is one. */
export type Transition<S extends LimitState, A> = (
  state: S | undefined,
  now: number
) => readonly [result: A, next?: S | undefined]

/** A `null` stands where a number was lost, so nothing can be worked out from that state. */
const isState = (json: unknown): json is LimitState =>
  isRecord(json) && typeof json["expiresAt"] === "number" && !Object.values(json).includes(null)

const isInfinite = (value: unknown): boolean => value === Infinity || value === -Infinity

/** JSON has no word for infinity, but a number that is too large for a double is read as that. */
const jsonOf = (state: LimitState): string =>
  Object.values(state).some(isInfinite)
    ? JSON.stringify(state, (_, value) => isInfinite(value) ? String(value) : value).replace(
      /"(?<sign>-?)Infinity"/g,
      "$<sign>1e999"
    )
    : JSON.stringify(state)

/** The states of rate limits, each an item of JSON that changes atomically. */
export class LimitStates {
  constructor(private readonly client: Operations, private readonly name: string) {}

  /** Takes a step on the caller's `Clock`. One that changes nothing writes nothing. */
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

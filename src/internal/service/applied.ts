import * as Effect from "effect/Effect"
import type { Exists, MemcachedError, NotFound, NotStored } from "../../MemcachedError.js"

type Unmet = NotStored | Exists | NotFound

const UNMET = new Set<MemcachedError["_tag"]>(["NotStored", "Exists", "NotFound"])

/** Whether a conditional write took effect. That someone else came first is no failure. */
export const applied = <E extends MemcachedError, R>(
  write: Effect.Effect<void, E, R>
): Effect.Effect<boolean, Exclude<E, Unmet>, R> =>
  Effect.matchEffect(write, {
    onSuccess: () => Effect.succeed(true),
    onFailure: (error) => UNMET.has(error._tag) ? Effect.succeed(false) : Effect.fail(error as Exclude<E, Unmet>)
  })

/** Steps that are taken at once where their input is at hand. On a hot path that spares the fiber's run loop. */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"

/** Whether the effect is a value and nothing more. */
export const isReady = <A, E>(effect: Effect.Effect<A, E>): effect is Exit.Success<A, E> =>
  (effect as { readonly _tag?: unknown })._tag === "Success"

/** `Effect.flatMap`, but `f` runs now if it can. */
export const flatMapEager = <A, E, B, E2>(
  effect: Effect.Effect<A, E>,
  f: (value: A) => Effect.Effect<B, E2>
): Effect.Effect<B, E | E2> => isReady(effect) ? f(effect.value) : Effect.flatMap(effect, f)

/** `Effect.all`, with no step for the effects that are ready. */
export const allEager = <A, E>(effects: ReadonlyArray<Effect.Effect<A, E>>): Effect.Effect<Array<A>, E> =>
  effects.every(isReady) ? Effect.succeed(effects.map(({ value }) => value)) : Effect.all(effects)

/** Combinators that run at once on an effect that has already succeeded, which saves fiber steps on hot paths. */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"

/** Whether the effect is a plain success, whose value can be read without running it. */
export const isReady = <A, E>(effect: Effect.Effect<A, E>): effect is Exit.Success<A, E> =>
  (effect as { readonly _tag?: unknown })._tag === "Success"

/** `Effect.flatMap`, but calls `f` at once if the effect is a plain success. */
export const flatMapEager = <A, E, B, E2>(
  effect: Effect.Effect<A, E>,
  f: (value: A) => Effect.Effect<B, E2>
): Effect.Effect<B, E | E2> => isReady(effect) ? f(effect.value) : Effect.flatMap(effect, f)

/** `Effect.all`, without any fiber step if every effect is a plain success. */
export const allEager = <A, E>(effects: ReadonlyArray<Effect.Effect<A, E>>): Effect.Effect<Array<A>, E> =>
  effects.every(isReady) ? Effect.succeed(effects.map(({ value }) => value)) : Effect.all(effects)

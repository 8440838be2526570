import * as Context from "effect/Context"
import * as Effect from "effect/Effect"

/** Provides services captured earlier. The caller's own come first, so that its span and scope stay its own. */
export const withFallback = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  captured: Context.Context<R>
): Effect.Effect<A, E> => Effect.mapInputContext(effect, (own: Context.Context<never>) => Context.merge(captured, own))

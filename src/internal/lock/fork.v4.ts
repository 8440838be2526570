/** Forks a child fiber, in Effect 4. */
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"

/** Starts a child of the calling fiber, which is as interruptible as its parent is now. */
export const forkChild = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<Fiber.Fiber<A, E>, never, R> =>
  Effect.forkChild(effect, { uninterruptible: "inherit" })

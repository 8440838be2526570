/** Looking at fibers and starting them, in Effect 4. */
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"

/** A running fiber. */
export type AnyFiber = Fiber.Fiber<unknown, unknown>

/** An effect that runs in a fiber of its own. */
export interface Task {
  /** Resolves when the fiber has ended, however it did. */
  readonly done: Promise<void>
  interrupt(): void
}

/** Starts an effect from outside any fiber. */
export type Run = (effect: Effect.Effect<unknown, unknown>) => Task

/** Gives `f` the fiber that runs it. */
export const withFiber: <A, E, R>(f: (fiber: AnyFiber) => Effect.Effect<A, E, R>) => Effect.Effect<A, E, R> =
  Effect.withFiber

/** Whether the fiber has ended. */
export const hasEnded = (fiber: AnyFiber): boolean => fiber.pollUnsafe() !== undefined

/** Runs an effect outside the caller's batch of requests. Here a batch never waits for its callers. */
export const apart = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> => effect

/** A way to start effects with the caller's services, clock and logger. They can always be interrupted. */
export const runner: Effect.Effect<Run> = Effect.map(Effect.context<never>(), (context) => (effect) => {
  const fiber = Effect.runForkWith(context)(effect)
  return {
    done: new Promise((resolve) => fiber.addObserver(() => resolve())),
    interrupt: () => fiber.interruptUnsafe()
  }
})

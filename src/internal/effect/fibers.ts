/** Looking at fibers and starting them, in Effect 3. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"

/** A running fiber. */
export type AnyFiber = Fiber.RuntimeFiber<unknown, unknown>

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
  Effect.withFiberRuntime

/** Whether the fiber has ended. */
export const hasEnded = (fiber: AnyFiber): boolean => fiber.unsafePoll() !== null

/** Runs an effect in a child fiber, so that its requests neither join the caller's batch nor wait for it. */
export const apart = <A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Effect.acquireUseRelease(
    Effect.fork(Effect.interruptible(Effect.withRequestCaching(effect, false))),
    Fiber.join,
    Fiber.interrupt
  )

/** A way to start effects with the caller's services, clock and logger. They can always be interrupted. */
export const runner: Effect.Effect<Run> = Effect.map(Effect.runtime<never>(), (runtime) => (effect) => {
  const fiber = Runtime.runFork(runtime, Effect.interruptible(Effect.ignore(effect)))
  return {
    done: new Promise((resolve) => fiber.addObserver(() => resolve())),
    interrupt: () => fiber.unsafeInterruptAsFork(fiber.id())
  }
})

import * as Effect from "effect/Effect"
import { withContinuation } from "../effect/continuation.js"
import { callback } from "../effect/core.js"
import { runner } from "../effect/fibers.js"
import { clearTimer, setTimeout } from "../engine/clock.js"
import { setAwakeTimeout } from "../engine/transport/watchdog.js"

/** Waits in real time. `Effect.sleep` would stand still under `TestClock`, while other clients move on. */
export const realSleep = (millis: number): Effect.Effect<void> =>
  callback((resume) => {
    const timer = setTimeout(() => resume(Effect.void), millis)
    return Effect.sync(() => clearTimer(timer))
  })

/** A random pause under a bound that doubles with each attempt, from 2 up to 100 milliseconds. */
export const backOff = (attempt: number): number => Math.random() * Math.min(2 ** attempt, 100)

/** Runs a clean-up in a fiber of its own, and waits a little for it. A silent server cannot hold the caller up. */
export const awaitBriefly = (effect: Effect.Effect<void>, millis = 100): Effect.Effect<void> =>
  Effect.flatMap(runner, (run) =>
    withContinuation<undefined, void, never>((continuation) => {
      const end = (): void => {
        cancel()
        continuation.finish(Effect.void)
      }
      const cancel = setAwakeTimeout(millis, end)
      run(Effect.ensuring(effect, Effect.sync(end)))
    }, undefined))

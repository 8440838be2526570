/** Sleeping, backoff and bounded waits, all in real time and not on Effect's `Clock`. */
import * as Effect from "effect/Effect"
import { withContinuation } from "../effect/continuation.js"
import { callback } from "../effect/core.js"
import { runner } from "../effect/fibers.js"
import { clearTimer, setTimeout } from "../engine/clock.js"
import { setAwakeTimeout } from "../engine/transport/watchdog.js"

/** Sleeps in real time. `Effect.sleep` would stand still under `TestClock`, while other clients move on. */
export const realSleep = (millis: number): Effect.Effect<void> =>
  callback((resume) => {
    const timer = setTimeout(() => resume(Effect.void), millis)
    return Effect.sync(() => clearTimer(timer))
  })

/** Exponential backoff with full jitter, in milliseconds. The bound doubles with each attempt, from 2 up to 100. */
export const backOff = (attempt: number): number => Math.random() * Math.min(2 ** attempt, 100)

/** Forks a cleanup, and waits at most `millis` for it, so that an unresponsive server cannot block the caller. */
export const awaitBriefly = (effect: Effect.Effect<void>, millis = 100): Effect.Effect<void> =>
  Effect.flatMap(runner, (run) =>
    withContinuation<void>((continuation) => {
      const end = (): void => {
        cancel()
        continuation.finish(Effect.void)
      }
      const cancel = setAwakeTimeout(millis, end)
      run(Effect.ensuring(effect, Effect.sync(end)))
    }))

/** Sleeping, backoff and bounded waits. They follow real time, which `TestClock` does not stop. */
import * as Effect from "effect/Effect"
import { withContinuation } from "../effect/continuation.js"
import { callback } from "../effect/core.js"
import { CapturedContext, interrupt, runner, withFiber } from "../effect/fibers.js"
import { clearTimer, setTimeout } from "../engine/clock.js"
import { setAwakeTimeout } from "../engine/transport/watchdog.js"

/** Sleeps in real time. `Effect.sleep` would stand still under `TestClock`, while other clients move on. */
export const realSleep = (millis: number): Effect.Effect<void> =>
  callback((resume) => {
    const timer = setTimeout(() => resume(Effect.void), millis)
    return Effect.sync(() => clearTimer(timer))
  })

/**
 * Sleeps until the time has passed in real time or on the fiber's `Clock`, whichever is first. A server expires items
 * by real time, and the memory layer by the `Clock`. `Effect.race` would yield, and let `TestClock` move on meanwhile.
 */
export const sleepOnEitherClock = (millis: number): Effect.Effect<void> =>
  withFiber((fiber) =>
    callback((resume) => {
      const sleeper = new CapturedContext(fiber).fork(Effect.sleep(Math.ceil(millis)))
      const timer = setTimeout(() => interrupt(sleeper), millis)
      sleeper.addObserver(() => {
        clearTimer(timer)
        resume(Effect.void)
      })
      return Effect.sync(() => interrupt(sleeper))
    })
  )

/** Sleeps in real time, without keeping the process alive. */
export const sleepUnref = (millis: number): Effect.Effect<void> =>
  callback((resume) => void setTimeout(() => resume(Effect.void), millis).unref())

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

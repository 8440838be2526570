/** The waits of a lock. */
import * as Effect from "effect/Effect"
import { callback } from "../effect/core.js"
import { interrupt, Loan, withFiber } from "../effect/fibers.js"
import { clearTimer, setTimeout } from "../engine/clock.js"

/** Between half and all of a bound that doubles with each attempt, from 10 milliseconds up to `most`. */
export const jittered = (attempt: number, most = 500): number =>
  (1 + Math.random()) / 2 * Math.min(10 * 2 ** attempt, most)

/**
 * Waits until that time has passed for real, or on the fiber's `Clock`. A server expires items by the one, and the
 * memory layer by the other. `Effect.race` would take turns, in which `TestClock` moves on.
 */
export const sleep = (millis: number): Effect.Effect<void> =>
  withFiber((fiber) =>
    callback((resume) => {
      const sleeper = new Loan(fiber).fork(Effect.sleep(Math.ceil(millis)))
      const timer = setTimeout(() => interrupt(sleeper), millis)
      sleeper.addObserver(() => {
        clearTimer(timer)
        resume(Effect.void)
      })
      return Effect.sync(() => interrupt(sleeper))
    })
  )

/** Waits in real time, but lets the process end. */
export const sleepUnref = (millis: number): Effect.Effect<void> =>
  callback((resume) => void setTimeout(() => resume(Effect.void), millis).unref())

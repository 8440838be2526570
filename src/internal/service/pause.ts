import * as Effect from "effect/Effect"

/** Waits in real time. `Effect.sleep` would stand still under `TestClock`, while other clients move on. */
export const pause = (millis: number): Effect.Effect<void> =>
  Effect.async((resume) => {
    const timer = setTimeout(() => resume(Effect.void), millis)
    return Effect.sync(() => clearTimeout(timer))
  })

/** A random pause under a bound that doubles with each attempt, from 2 up to 100 milliseconds. */
export const backOff = (attempt: number): Effect.Effect<void> => pause(Math.random() * Math.min(2 ** attempt, 100))

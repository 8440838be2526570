/** The waits of a lock. */
import * as Deferred from "effect/Deferred"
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

/**
 * The callers of this process that wait, by item. Only the first sleeps, so together they poll as often as one would.
 * Each poll is its caller's own, and runs outside the queue: one that hangs holds nobody up.
 */
export const queues = new Map<string, { attempt: number; readonly waiters: Set<Deferred.Deferred<boolean>> }>()

/** Waits until it is this caller's time to poll. */
export const backOff = (item: string, attempt: number): Effect.Effect<void> =>
  Effect.flatMap(Deferred.make<boolean>(), (waiter) => {
    const wait = Effect.gen(function*() {
      const queue = queues.get(item) ?? { attempt, waiters: new Set() }
      queues.set(item, queue)
      if (queue.waiters.add(waiter).size === 1 || (yield* Deferred.await(waiter))) {
        yield* sleep(jittered(queue.attempt++))
      }
    })
    const leave = Effect.suspend(() => {
      queues.get(item)?.waiters.delete(waiter)
      const [next] = queues.get(item)?.waiters ?? []
      if (next === undefined) queues.delete(item)
      return next === undefined ? Effect.void : Deferred.succeed(next, true)
    })
    return Effect.ensuring(wait, leave)
  })

/** Once a caller has the lock, the pauses start short again. After a failure, all poll at once. */
export const endWait = (item: string, failed: boolean): Effect.Effect<unknown> => {
  const queue = queues.get(item)
  if (queue !== undefined) queue.attempt = 0
  return Effect.forEach(failed ? [...queue?.waiters ?? []] : [], (waiter) => Deferred.succeed(waiter, false))
}

/** The waits of a lock. */
import * as Effect from "effect/Effect"
import { AsyncResource } from "node:async_hooks"
import { callback } from "../effect/core.js"
import { type AnyFiber, CapturedContext, interrupt, withFiber } from "../effect/fibers.js"
import { clearTimer, setTimeout } from "../engine/clock.js"

/** Between half and all of a bound that doubles with each attempt, from 10 milliseconds up to `max`. */
export const backoffDelay = (attempt: number, max = 500): number =>
  (1 + Math.random()) / 2 * Math.min(10 * 2 ** attempt, max)

/**
 * Waits until that time has passed for real, or on the fiber's `Clock`. A server expires items by the one, and the
 * memory layer by the other. `Effect.race` would take turns, in which `TestClock` moves on.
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

/** Waits in real time, but lets the process end. */
export const sleepUnref = (millis: number): Effect.Effect<void> =>
  callback((resume) => void setTimeout(() => resume(Effect.void), millis).unref())

/** The callers that wait for one item, each with the way to wake it, and the fiber that sleeps for them. */
interface PollQueue {
  attempt: number
  readonly pollers: Map<() => void, CapturedContext>
  sleeper?: AnyFiber
}

/**
 * The queues of this process, by item. One caller is woken after each pause, so together they poll as often as one
 * would. The pause belongs to none of them. Each poll is its caller's own: one that hangs holds nobody up.
 */
export const queues = new Map<string, PollQueue>()

const schedulePoll = (queue: PollQueue, captured: CapturedContext): void => {
  const wakeFirst = Effect.sync(() => {
    const [first, second] = queue.pollers
    if (second !== undefined) schedulePoll(queue, second[1])
    first?.[0]()
  })
  queue.sleeper = captured.fork(Effect.andThen(sleepOnEitherClock(backoffDelay(queue.attempt++)), wakeFirst))
}

/** Waits until it is this caller's time to poll. */
export const waitToPoll = (queueKey: string, attempt: number): Effect.Effect<void> =>
  withFiber((fiber) =>
    callback((resume) => {
      const queue: PollQueue = queues.get(queueKey) ?? { attempt, pollers: new Map() }
      const captured = new CapturedContext(fiber)
      const leave = (): void => {
        if (!queue.pollers.delete(wake) || queue.pollers.size > 0) return
        queues.delete(queueKey)
        interrupt(queue.sleeper!)
      }
      // The caller must go on in its own async context, and not in that of the pause.
      const wake = AsyncResource.bind(() => (leave(), resume(Effect.void)))
      queues.set(queueKey, queue)
      if (queue.pollers.set(wake, captured).size === 1) schedulePoll(queue, captured)
      return Effect.sync(leave)
    })
  )

/** Once a caller has the lock, the pauses start short again. After a failure, all poll at once. */
export const notifyPollers = (queueKey: string, failed: boolean): void => {
  const queue = queues.get(queueKey)
  if (queue === undefined) return
  queue.attempt = 0
  for (const wake of failed ? [...queue.pollers.keys()] : []) wake()
}

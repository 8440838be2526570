/** How a lock waits: its backoff, and the queue in which a process's callers share the polling of a held lock. */
import * as Effect from "effect/Effect"
import { AsyncResource } from "node:async_hooks"
import { callback } from "../effect/core.js"
import { type AnyFiber, CapturedContext, interrupt, withFiber } from "../effect/fibers.js"
import { sleepOnEitherClock } from "../service/sleep.js"

/** Exponential backoff with jitter: 50 to 100% of a bound that doubles from 10 milliseconds up to `max`. */
export const backoffDelay = (attempt: number, max = 500): number =>
  (1 + Math.random()) / 2 * Math.min(10 * 2 ** attempt, max)

/** The callers that wait for one lock, keyed by their wake-up functions, and the fiber that times the next poll. */
interface PollQueue {
  attempt: number
  readonly pollers: Map<() => void, CapturedContext>
  sleeper?: AnyFiber
}

/**
 * This process's queues, by the lock's resolved key. One caller is woken after each backoff, so together they poll as
 * often as a single caller would. The backoff runs in a fiber of its own, which is cancelled only when the last caller
 * leaves. Each caller sends its own poll, so one that hangs blocks nobody else.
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

/** Joins the lock's queue, and waits until this caller is woken to poll. */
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
      // The caller must resume in its own async context, not in that of the sleeping fiber.
      const wake = AsyncResource.bind(() => (leave(), resume(Effect.void)))
      queues.set(queueKey, queue)
      if (queue.pollers.set(wake, captured).size === 1) schedulePoll(queue, captured)
      return Effect.sync(leave)
    })
  )

/** Resets the backoff once a caller has acquired the lock or failed. A failure also wakes every poller at once. */
export const notifyPollers = (queueKey: string, failed: boolean): void => {
  const queue = queues.get(queueKey)
  if (queue === undefined) return
  queue.attempt = 0
  for (const wake of failed ? [...queue.pollers.keys()] : []) wake()
}

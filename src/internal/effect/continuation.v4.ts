/** How a fiber of Effect 4 waits for the callback world. This is the hot path. */
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import * as Fiber from "effect/Fiber"
import type { AnyFiber } from "./fibers.js"

/** Effect 4 runs a fiber inside the call that resumes it. These wait, so that no program runs inside a parser. */
let ready: Array<Continuation<unknown, unknown>> = []

const resumeAll = (): void => {
  const waiters = ready
  ready = []
  for (const continuation of waiters) continuation.proceed()
}

/**
 * A fiber that waits for an outcome. Effect 4 keeps its `AsyncLocalStorage` by itself. As an effect, it is what the fiber
 * runs if it is interrupted while it waits.
 */
export class Continuation<A, E> extends Effectable.Class<void> {
  private outcome: Effect.Effect<A, E> | undefined = undefined
  private suspended = false
  private interrupted = false

  constructor(readonly fiber: AnyFiber, private readonly resume: (outcome: Effect.Effect<A, E>) => void) {
    super()
  }

  /** Lets the fiber go on with the outcome, though never from inside this call. */
  finish(outcome: Effect.Effect<A, E>): void {
    this.outcome = outcome
    if (!this.suspended) return
    // `runSync` waits for no promise.
    if (this.fiber.cache.scheduler.executionMode === "sync") {
      this.fiber.currentDispatcher.scheduleTask(() => this.proceed(), 0)
    } else if (ready.push(this as Continuation<unknown, unknown>) === 1) void Promise.resolve().then(resumeAll)
  }

  abandoned(): boolean {
    return this.interrupted
  }

  proceed(): void {
    const { outcome } = this
    // A waiter that has reached the old generation would keep its outcome alive until the next full collection.
    this.outcome = undefined
    this.resume(outcome!)
  }

  /** Gives what to run if the fiber is interrupted while it waits. */
  await(): Effect.Effect<void> | void {
    if (this.outcome !== undefined) return this.proceed()
    this.suspended = true
    return this
  }

  asEffect(): Effect.Effect<void> {
    this.interrupted = true
    return Effect.void
  }
}

/** The garbage collector has to move all that a waiting fiber holds, and this is far smaller than a callback's closure. */
class Waiting<X, A, E> extends Effectable.Class<A, E> {
  constructor(private readonly start: (continuation: Continuation<A, E>, input: X) => void, private readonly input: X) {
    super()
  }

  asEffect(): Effect.Effect<A, E> {
    return Effect.callback((resume) => {
      const continuation = new Continuation<A, E>(Fiber.getCurrent()!, resume)
      this.start(continuation, this.input)
      return continuation.await()
    })
  }
}

/** Hands the fiber to `start` as a waiter, and suspends it unless that finishes it at once. */
export const withContinuation = <X, A, E>(
  start: (continuation: Continuation<A, E>, input: X) => void,
  input: X
): Effect.Effect<A, E> => new Waiting(start, input)

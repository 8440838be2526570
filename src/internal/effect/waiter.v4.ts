/** How a fiber of Effect 4 waits for the callback world. This is the hot path. */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { AnyFiber } from "./fibers.js"

/** Effect 4 runs a fiber inside the call that resumes it. These wait, so that no program runs inside a parser. */
let ready: Array<Waiter<unknown, unknown>> = []

const resumeAll = (): void => {
  const waiters = ready
  ready = []
  for (const waiter of waiters) waiter.proceed()
}

/** A fiber that waits for an outcome. Effect 4 keeps its `AsyncLocalStorage` by itself. */
export class Waiter<A, E> {
  private outcome: Effect.Effect<A, E> | undefined = undefined
  private suspended = false
  private interrupted = false

  constructor(readonly fiber: AnyFiber, private readonly resume: (outcome: Effect.Effect<A, E>) => void) {}

  /** Lets the fiber go on with the outcome, though never from inside this call. */
  finish(outcome: Effect.Effect<A, E>): void {
    this.outcome = outcome
    if (this.suspended && ready.push(this as Waiter<unknown, unknown>) === 1) void Promise.resolve().then(resumeAll)
  }

  abandoned(): boolean {
    return this.interrupted
  }

  proceed(): void {
    this.resume(this.outcome!)
  }

  /** Gives what to run if the fiber is interrupted while it waits. */
  await(): Effect.Effect<void> | void {
    if (this.outcome !== undefined) return this.proceed()
    this.suspended = true
    return Effect.sync(() => void (this.interrupted = true))
  }
}

/** Hands the fiber to `start` as a waiter, and suspends it unless that finishes it at once. */
export const waiting = <X, A, E>(start: (waiter: Waiter<A, E>, input: X) => void, input: X): Effect.Effect<A, E> =>
  Effect.callback((resume) => {
    const waiter = new Waiter<A, E>(Fiber.getCurrent()!, resume)
    start(waiter, input)
    return waiter.await()
  })

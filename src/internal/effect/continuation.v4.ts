/** Suspends a fiber until callback code resumes it, on Effect 4. Every command takes this hot path. */
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import * as Fiber from "effect/Fiber"
import type { AnyFiber } from "./fibers.js"

/** Effect 4 runs a fiber inside the call that resumes it. These are deferred, so no user code runs in a parser. */
let ready: Array<Continuation<unknown, unknown>> = []

const resumeAll = (): void => {
  const continuations = ready
  ready = []
  for (const continuation of continuations) continuation.resumeFiber()
}

/**
 * The handle of a suspended fiber, through which a callback resumes it. It doubles as the effect that the fiber runs if
 * it is interrupted while suspended. Effect 4 preserves the `AsyncLocalStorage` context by itself.
 */
export class Continuation<A, E> extends Effectable.Class<void> {
  private nextEffect: Effect.Effect<A, E> | undefined = undefined
  private suspended = false
  private interrupted = false

  constructor(readonly fiber: AnyFiber, private readonly resume: (nextEffect: Effect.Effect<A, E>) => void) {
    super()
  }

  /** Resumes the fiber with an effect, but never inside this call. */
  finish(nextEffect: Effect.Effect<A, E>): void {
    this.nextEffect = nextEffect
    if (!this.suspended) return
    // `runSync` does not wait for promises.
    if (this.fiber.cache.scheduler.executionMode === "sync") {
      this.fiber.currentDispatcher.scheduleTask(() => this.resumeFiber(), 0)
    } else if (ready.push(this as Continuation<unknown, unknown>) === 1) void Promise.resolve().then(resumeAll)
  }

  abandoned(): boolean {
    return this.interrupted
  }

  resumeFiber(): void {
    const { nextEffect } = this
    // A continuation in the old generation would keep its outcome alive until the next full collection.
    this.nextEffect = undefined
    this.resume(nextEffect!)
  }

  /** Returns the interruption handler, or resumes the fiber if the outcome is already known. */
  await(): Effect.Effect<void> | void {
    if (this.nextEffect !== undefined) return this.resumeFiber()
    this.suspended = true
    return this
  }

  asEffect(): Effect.Effect<void> {
    this.interrupted = true
    return Effect.void
  }
}

/** The garbage collector has to move whatever a suspended fiber retains, and this is far smaller than a closure. */
class Suspend<X, A, E> extends Effectable.Class<A, E> {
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

/**
 * Calls `start` with the fiber's continuation, and suspends the fiber unless `start` finishes it at once. `input` is
 * passed on to `start`, which saves a hot path from allocating a closure.
 */
export const withContinuation = <A, E = never, X = undefined>(
  start: (continuation: Continuation<A, E>, input: X) => void,
  input?: X
): Effect.Effect<A, E> => new Suspend(start, input as X)

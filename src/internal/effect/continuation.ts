/** How a fiber of Effect 3 waits for the callback world. This is the hot path. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as Option from "effect/Option"
import * as RuntimeFlags from "effect/RuntimeFlags"
import { AsyncResource } from "node:async_hooks"
import type { AnyFiber } from "./fibers.js"

type AnyContinuation = Continuation<unknown, unknown>

/** The waiter whose fiber is about to suspend. */
let next: AnyContinuation | undefined
/** Those that lost that place, because the scheduler ran another fiber in between. */
const displaced = new WeakMap<AnyFiber, AnyContinuation>()

const takeContinuation = (fiber: AnyFiber): AnyContinuation => {
  if (next?.fiber === fiber) {
    const continuation = next
    next = undefined
    return continuation
  }
  const continuation = displaced.get(fiber)!
  displaced.delete(fiber)
  return continuation
}

/**
 * One effect serves every waiter. What a waiting fiber holds is what the garbage collector has to move, so with 10,000
 * of them this is a fifth faster than an effect for each.
 */
const suspend = Effect.async<unknown, unknown>((resume) => {
  takeContinuation(Option.getOrThrow(Fiber.getCurrentFiber())).onOutcome(resume)
})

/** A fiber that waits for an outcome. */
export class Continuation<A, E> {
  private outcome: Effect.Effect<A, E> | undefined = undefined
  private resume: ((outcome: Effect.Effect<A, E>) => void) | undefined = undefined
  /** The caller's `AsyncLocalStorage`. Without it the fiber would go on with that of whoever opened the socket. */
  private resource: AsyncResource | undefined = undefined

  constructor(readonly fiber: AnyFiber, private readonly interruptible: boolean) {}

  /** Lets the fiber go on with the outcome, though never from inside this call. */
  finish(outcome: Effect.Effect<A, E>): void {
    if (this.resume === undefined) this.outcome = outcome
    else this.resource!.runInAsyncScope(this.resume, undefined, outcome)
  }

  onOutcome(resume: (outcome: Effect.Effect<A, E>) => void): void {
    if (this.outcome !== undefined) return resume(this.outcome)
    this.resume = resume
    this.resource = new AsyncResource("effect-memcached")
  }

  /** Asking the fiber is far cheaper than giving `Effect.async` a finalizer to run on interruption. */
  abandoned(): boolean {
    return this.interruptible && !Cause.isEmpty(this.fiber.getFiberRef(FiberRef.interruptedCause))
  }

  /** The fiber's very next step. */
  await(): Effect.Effect<A, E> {
    if (this.outcome !== undefined) return this.outcome
    if (next !== undefined) displaced.set(next.fiber, next)
    next = this as AnyContinuation
    return suspend as Effect.Effect<A, E>
  }
}

/** Hands the fiber to `start` as a waiter, and suspends it unless that finishes it at once. */
export const withContinuation = <X, A, E>(
  start: (continuation: Continuation<A, E>, input: X) => void,
  input: X
): Effect.Effect<A, E> =>
  Effect.withFiberRuntime((fiber, status) => {
    const continuation = new Continuation<A, E>(fiber, RuntimeFlags.interruptible(status.runtimeFlags))
    start(continuation, input)
    return continuation.await()
  })

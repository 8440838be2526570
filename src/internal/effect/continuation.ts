/**
 * Suspends a fiber until callback code resumes it, on Effect 3. Every command takes this hot path. Effect's internals
 * offer a cheaper way to resume, but it bypasses the scheduler, and may change in any release.
 */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as Option from "effect/Option"
import * as RuntimeFlags from "effect/RuntimeFlags"
import { AsyncResource } from "node:async_hooks"
import type { AnyFiber } from "./fibers.js"

type AnyContinuation = Continuation<unknown, unknown>

/** The continuation whose fiber is about to run `suspend`. */
let next: AnyContinuation | undefined
/** Continuations that were displaced from `next`, because the scheduler ran another fiber in between. */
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
 * One effect shared by all suspensions. The garbage collector has to move whatever a suspended fiber retains, so with
 * 10,000 of them this is a fifth faster than an effect for each.
 */
const suspend = Effect.async<unknown, unknown>((resume) => {
  takeContinuation(Option.getOrThrow(Fiber.getCurrentFiber())).onResume(resume)
})

/** The handle of a suspended fiber, through which a callback resumes it. */
export class Continuation<A, E> {
  private nextEffect: Effect.Effect<A, E> | undefined = undefined
  private resume: ((nextEffect: Effect.Effect<A, E>) => void) | undefined = undefined
  /** The caller's async context. Without it the fiber would get the `AsyncLocalStorage` of the socket's opener. */
  private resource: AsyncResource | undefined = undefined

  constructor(readonly fiber: AnyFiber, private readonly interruptible: boolean) {}

  /** Resumes the fiber with an effect. Effect schedules that, so the fiber never runs inside this call. */
  finish(nextEffect: Effect.Effect<A, E>): void {
    if (this.resume === undefined) this.nextEffect = nextEffect
    else this.resource!.runInAsyncScope(this.resume, undefined, nextEffect)
  }

  onResume(resume: (nextEffect: Effect.Effect<A, E>) => void): void {
    if (this.nextEffect !== undefined) return resume(this.nextEffect)
    this.resume = resume
    this.resource = new AsyncResource("effect-memcached")
  }

  /** Whether the fiber was interrupted. Polling is far cheaper than giving `Effect.async` an interruption handler. */
  abandoned(): boolean {
    return this.interruptible && !Cause.isEmpty(this.fiber.getFiberRef(FiberRef.interruptedCause))
  }

  /** Returns the effect that the fiber must run as its very next step. */
  await(): Effect.Effect<A, E> {
    if (this.nextEffect !== undefined) return this.nextEffect
    if (next !== undefined) displaced.set(next.fiber, next)
    next = this as AnyContinuation
    return suspend as Effect.Effect<A, E>
  }
}

/**
 * Calls `start` with the fiber's continuation, and suspends the fiber unless `start` finishes it at once. `input` is
 * passed on to `start`, which saves a hot path from allocating a closure.
 */
export const withContinuation = <A, E = never, X = undefined>(
  start: (continuation: Continuation<A, E>, input: X) => void,
  input?: X
): Effect.Effect<A, E> =>
  Effect.withFiberRuntime((fiber, status) => {
    const continuation = new Continuation<A, E>(fiber, RuntimeFlags.interruptible(status.runtimeFlags))
    start(continuation, input as X)
    return continuation.await()
  })

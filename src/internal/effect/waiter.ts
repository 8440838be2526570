import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import type * as FiberStatus from "effect/FiberStatus"
import * as Option from "effect/Option"
import * as RuntimeFlags from "effect/RuntimeFlags"

/** A running fiber. */
export type AnyFiber = Fiber.RuntimeFiber<unknown, unknown>

type AnyWaiter = Waiter<unknown, unknown>

/** The waiter whose fiber is about to suspend. */
let next: AnyWaiter | undefined
/** Those that lost that place, because the scheduler ran another fiber in between. */
const displaced = new WeakMap<AnyFiber, AnyWaiter>()

const takeWaiter = (fiber: AnyFiber): AnyWaiter => {
  if (next?.fiber === fiber) {
    const waiter = next
    next = undefined
    return waiter
  }
  const waiter = displaced.get(fiber)!
  displaced.delete(fiber)
  return waiter
}

/**
 * One effect serves every waiter. What a waiting fiber holds is what the garbage collector has to move, so with 10,000
 * of them this is a fifth faster than an effect for each.
 */
const suspend = Effect.async<unknown, unknown>((resume) => {
  takeWaiter(Option.getOrThrow(Fiber.getCurrentFiber())).onOutcome(resume)
})

/** A fiber that waits for an outcome. */
export class Waiter<A, E> {
  private outcome: Exit.Exit<A, E> | undefined = undefined
  private resume: ((outcome: Exit.Exit<A, E>) => void) | undefined = undefined
  private readonly interruptible: boolean

  constructor(readonly fiber: AnyFiber, status: FiberStatus.Running) {
    this.interruptible = RuntimeFlags.interruptible(status.runtimeFlags)
  }

  finish(outcome: Exit.Exit<A, E>): void {
    if (this.resume === undefined) this.outcome = outcome
    else this.resume(outcome)
  }

  onOutcome(resume: (outcome: Exit.Exit<A, E>) => void): void {
    if (this.outcome === undefined) this.resume = resume
    else resume(this.outcome)
  }

  /** Asking the fiber is far cheaper than giving `Effect.async` a finalizer to run on interruption. */
  abandoned(): boolean {
    return this.interruptible && !Cause.isEmpty(this.fiber.getFiberRef(FiberRef.interruptedCause))
  }

  /** The fiber's very next step. */
  await(): Effect.Effect<A, E> {
    if (this.outcome !== undefined) return this.outcome
    if (next !== undefined) displaced.set(next.fiber, next)
    next = this as AnyWaiter
    return suspend as Effect.Effect<A, E>
  }
}

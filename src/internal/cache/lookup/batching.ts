/**
 * Effect 3 sends a batch of requests once every fiber of a `forEach` has made its own. A lookup's fiber is none of
 * those, so its caller makes its requests for it.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { constVoid } from "effect/Function"
import type * as Request from "effect/Request"
import * as RequestBlock from "effect/RequestBlock"
import { type AnyFiber, CapturedContext, withFiber } from "../../effect/fibers.js"
import { clearTimer, setInterval } from "../../engine/clock.js"
import { globalValue } from "../../engine/global.js"

/** For how many milliseconds a caller's batch may hold back requests that others wait for. */
const MAX_HOLD = 200

/** Whether the fiber's requests are collected for a batch. Effect has no public way to ask. */
export const isInBatch = (fiber: AnyFiber): boolean =>
  (fiber as { _steps?: ReadonlyArray<unknown> })._steps?.[0] !== undefined

/** A fiber that was interrupted while it was blocked notices that only at the end of a region. */
const resume = Effect.uninterruptible(Effect.void)

/** The requests of a lookup, from the moment that it makes them. */
export class ForwardedRequests {
  private readonly timer: NodeJS.Timeout
  private readonly entries: Array<Request.Entry<unknown>> = []

  /** @param isUrgent Whether they should be sent without the caller's batch, if that is slow to come. */
  constructor(readonly requests: RequestBlock.RequestBlock, captured: CapturedContext, isUrgent: () => boolean) {
    unsent.add(this)
    RequestBlock.reduce<unknown>(requests, {
      emptyCase: constVoid,
      parCase: constVoid,
      seqCase: constVoid,
      singleCase: (_, entry) => this.entries.push(entry)
    })
    this.timer = setInterval(() => {
      if (!this.isUnsent) return this.release()
      if (!isUrgent()) return
      this.markSent()
      captured.fork(Effect.runRequestBlock(requests))
    }, MAX_HOLD).unref()
  }

  /** Whether a batch has yet to send them. A lookup that only waits for another's requests has none of its own. */
  get isUnsent(): boolean {
    const { entries } = this
    return unsent.has(this) && (entries.length === 0 || entries.some((entry) => !sent.has(entry)))
  }

  /** The lookups of nested caches hand the same requests on, so each of their handovers learns of it. */
  markSent(): void {
    for (const entry of this.entries) sent.add(entry)
    this.release()
  }

  release(): void {
    unsent.delete(this)
    clearTimer(this.timer)
  }
}

const unsent = globalValue("held requests", () => new Set<ForwardedRequests>())
const sent = globalValue("sent requests", () => new WeakSet<object>())

/**
 * Whether any batch holds a request back. If none does, no caller should block, since Effect cannot interrupt a `forEach`
 * once its batch has gone.
 */
export const isAnyUnsent = (): boolean => unsent.size > 0

/**
 * Puts the requests into the caller's batch. With none, it lets that batch go ahead.
 *
 * @param isForwardedAgain Whether the caller is a lookup that hands them over in turn, and goes on before they are sent.
 */
export const blockOn = (
  forwardedAll: ReadonlyArray<ForwardedRequests>,
  isForwardedAgain: boolean
): Effect.Effect<void> =>
  Effect.blocked(
    forwardedAll.reduce((all, { requests }) => RequestBlock.parallel(all, requests), RequestBlock.empty),
    isForwardedAgain
      ? resume
      : Effect.suspend(() => (forwardedAll.forEach((forwarded) => forwarded.markSent()), resume))
  )

/** Runs a lookup, and hands each of its requests to the caller. */
export const forwardRequests = <A, E>(
  lookup: Effect.Effect<A, E>,
  forward: (forwarded: ForwardedRequests) => void,
  isUrgent: () => boolean
): Effect.Effect<A, E> => {
  // A blocked lookup's finalizers are in its continuation, so nothing may come between two steps.
  const proceed = (stepped: Exit.Exit<A, E> | Effect.Blocked<A, E>): Effect.Effect<A, E> =>
    Exit.isExit(stepped) ? stepped : withFiber((fiber) => {
      const { effect_instruction_i0: requests, effect_instruction_i1: continuation } = stepped as Effect.Blocked<A, E>
      const forwarded = new ForwardedRequests(requests, new CapturedContext(fiber), isUrgent)
      forward(forwarded)
      return Effect.flatMap(Effect.step(continuation), (next) => (forwarded.release(), proceed(next)))
    })
  return Effect.uninterruptibleMask((restore) => Effect.flatMap(Effect.step(restore(lookup)), proceed))
}

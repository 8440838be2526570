/**
 * Keeps Effect 3's request batching (`Effect.request`) working inside lookups. A batch is sent once every fiber of a
 * `forEach` has blocked on its request. A lookup's fiber is none of those, so it forwards its requests to its caller.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { constVoid } from "effect/Function"
import type * as Request from "effect/Request"
import * as RequestBlock from "effect/RequestBlock"
import { type AnyFiber, CapturedContext, withFiber } from "../../effect/fibers.js"
import { clearTimer, setInterval } from "../../engine/clock.js"
import { globalValue } from "../../engine/global.js"

/** For how many milliseconds a caller's batch may delay requests that other callers wait for. */
const MAX_HOLD = 200

/** Whether the fiber's requests are being collected for a batch. Effect has no public way to ask. */
export const isInRequestBatch = (fiber: AnyFiber): boolean =>
  (fiber as { _steps?: ReadonlyArray<unknown> })._steps?.[0] !== undefined

/** A fiber that was interrupted while blocked notices that only at the end of an uninterruptible region. */
const resume = Effect.uninterruptible(Effect.void)

/** The requests that a lookup has forwarded to its caller. */
export class ForwardedRequests {
  private readonly timer: NodeJS.Timeout
  private readonly entries: Array<Request.Entry<unknown>> = []

  /** @param isUrgent Whether to send them without the caller's batch, if that is late. */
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

  /** Whether they still await a batch. `entries` is empty if the lookup only waits for another's requests. */
  get isUnsent(): boolean {
    const { entries } = this
    return unsent.has(this) && (entries.length === 0 || entries.some((entry) => !sent.has(entry)))
  }

  /** Nested lookups forward the same requests in turn, so the mark is on each request. */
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
 * Whether any forwarded request awaits a batch. If none does, no caller should block: Effect cannot interrupt a
 * `forEach` once its batch has been sent.
 */
export const isAnyUnsent = (): boolean => unsent.size > 0

/**
 * Blocks the caller in its batch, and adds the requests to that. With none, it only lets the batch proceed.
 *
 * @param isForwardedAgain Whether the caller is a lookup that forwards them in turn, and resumes before they are sent.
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

/** Runs a lookup, and forwards its requests each time that it blocks. */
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

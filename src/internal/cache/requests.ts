/**
 * Effect 3 sends a batch of requests once every fiber of a `forEach` has made its own. A lookup's fiber is none of
 * those, so its caller makes its requests for it.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as RequestBlock from "effect/RequestBlock"
import { type AnyFiber, Loan, withFiber } from "../effect/fibers.js"
import { clearTimer, setInterval } from "../engine/clock.js"
import { globalValue } from "../engine/global.js"

/** For how many milliseconds a caller's batch may hold back requests that others wait for. */
const PATIENCE = 200

/** Whether the fiber's requests are collected for a batch. Effect has no public way to ask. */
export const isInBatch = (fiber: AnyFiber): boolean =>
  (fiber as { _steps?: ReadonlyArray<unknown> })._steps?.[0] !== undefined

/** A fiber that was interrupted while it was blocked notices that only at the end of a region. */
const resume = Effect.uninterruptible(Effect.void)

/** The timers of the requests that a batch holds back. */
const held = globalValue("held requests", () => new Set<NodeJS.Timeout>())

/**
 * Lets the caller's batch go ahead without it. There is none to give if no batch holds a request back, since Effect
 * cannot interrupt a `forEach` once its batch has gone.
 */
export const stepAside = (): Effect.Effect<void> | undefined =>
  held.size === 0 ? undefined : Effect.blocked(RequestBlock.empty, resume)

/**
 * Runs a lookup, and hands each of its requests to the caller.
 *
 * @param isUrgent Whether the requests should be sent without the caller's batch, if that is slow to come.
 */
export const handingOver = <A, E>(
  lookup: Effect.Effect<A, E>,
  hand: (requests: Effect.Effect<void>) => void,
  isUrgent: () => boolean
): Effect.Effect<A, E> => {
  // A blocked lookup's finalizers are in its continuation, so nothing may come between two steps.
  const goOn = (stepped: Exit.Exit<A, E> | Effect.Blocked<A, E>): Effect.Effect<A, E> =>
    Exit.isExit(stepped) ? stepped : withFiber((fiber) => {
      const { effect_instruction_i0: requests, effect_instruction_i1: continuation } = stepped as Effect.Blocked<A, E>
      const loan = new Loan(fiber)
      const letGo = (): void => void (held.delete(timer) && clearTimer(timer))
      const timer = setInterval(() => {
        if (!isUrgent()) return
        letGo()
        loan.fork(Effect.runRequestBlock(requests))
      }, PATIENCE).unref()
      held.add(timer)
      hand(Effect.blocked(requests, Effect.suspend(() => (letGo(), resume))))
      return Effect.flatMap(Effect.step(continuation), (next) => (letGo(), goOn(next)))
    })
  return Effect.uninterruptibleMask((restore) => Effect.flatMap(Effect.step(restore(lookup)), goOn))
}

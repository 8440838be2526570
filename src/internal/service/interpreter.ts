/** Where fibers meet the callback world below. This is the hot path: one suspension a command, and nothing else. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import type * as FiberStatus from "effect/FiberStatus"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Batch, Execute, Interpreter } from "../command/backend.js"
import type { Caller, Outcome } from "../command/result.js"
import { type AnyFiber, Waiter } from "../effect/waiter.js"
import { inRounds } from "./batch.js"

/** Starts a command on behalf of a fiber. */
export type Dispatch = (command: Command, caller: Caller, fiber: AnyFiber) => void

type Step = (command: Command, fiber: AnyFiber, status: FiberStatus.Running) => ReturnType<Execute>

/** Runs `execute` from inside a step of the fiber. A layer's own needs no second step, which saves about a tenth. */
export const executeIn = (
  execute: Execute & { readonly step?: Step },
  command: Command,
  fiber: AnyFiber,
  status: FiberStatus.Running
): ReturnType<Execute> => execute.step === undefined ? execute(command) : execute.step(command, fiber, status)

const eitherOf = (outcome: Outcome): Either.Either<unknown, MemcachedError> =>
  Exit.isSuccess(outcome) ? Either.right(outcome.value) : Either.left(Cause.squash(outcome.cause) as MemcachedError)

/** @param ordered Whether the layer keeps the order of requests for one key. */
export const interpreter = (dispatch: Dispatch, ordered: boolean): Interpreter => {
  const round: Batch = (commands) =>
    Effect.withFiberRuntime((fiber, status) => {
      const results: Array<Either.Either<unknown, MemcachedError>> = Array.from({ length: commands.length })
      const waiter = new Waiter<typeof results, never>(fiber, status)
      const abandoned = (): boolean => waiter.abandoned()
      let waiting = commands.length
      commands.forEach((command, index) => {
        const finish = (outcome: Outcome): void => {
          results[index] = eitherOf(outcome)
          if (--waiting === 0) waiter.finish(Exit.succeed(results))
        }
        dispatch(command, { abandoned, finish }, fiber)
      })
      return waiter.await()
    })
  const step: Step = (command, fiber, status) => {
    const waiter = new Waiter<unknown, MemcachedError>(fiber, status)
    dispatch(command, waiter, fiber)
    return waiter.await()
  }
  const execute: Execute = (command) => Effect.withFiberRuntime((fiber, status) => step(command, fiber, status))
  return {
    execute: Object.assign(execute, { step }),
    // Creating a counter can take a second request.
    batch: inRounds(round, (command) => !ordered || (command as { initial?: unknown } | null)?.initial !== undefined)
  }
}

/** Where fibers meet the callback world below. This is the hot path: one suspension a command, and nothing else. */
import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Outcome } from "../command/result.js"
import { failure, success } from "../effect/core.js"
import type { Result } from "../effect/types.js"
import { type Waiter, waiting } from "../effect/waiter.js"
import { inRounds } from "./batch.js"
import type { Dispatch, Execute, Interpreter, Traits } from "./types.js"

const resultOf = (outcome: Outcome): Result<unknown, MemcachedError> =>
  Exit.isSuccess(outcome) ? success(outcome.value) : failure(Cause.squash(outcome.cause) as MemcachedError)

/** @param ordered Whether the layer keeps the order of requests for one key. */
export const interpreter = (dispatch: Dispatch, ordered: boolean, traits: Traits): Interpreter => {
  const startAll = (
    waiter: Waiter<Array<Result<unknown, MemcachedError>>, never>,
    commands: ReadonlyArray<Command>
  ) => {
    const results: Array<Result<unknown, MemcachedError>> = commands.map(() => undefined!)
    const abandoned = (): boolean => waiter.abandoned()
    let left = commands.length
    commands.forEach((command, index) => {
      const finish = (outcome: Outcome): void => {
        results[index] = resultOf(outcome)
        if (--left === 0) waiter.finish(Exit.succeed(results))
      }
      dispatch(command, { abandoned, finish }, waiter.fiber)
    })
  }
  const start: Execute["start"] & {} = (waiter, command) => dispatch(command, waiter, waiter.fiber)
  const execute: Execute = Object.assign((command: Command) => waiting(start, command), { start, traits })
  // Creating a counter can take a second request.
  const mayLag = (command: Command): boolean =>
    !ordered || (command as { initial?: unknown } | null)?.initial !== undefined
  return {
    execute,
    batch: inRounds((commands) => waiting(startAll, commands), mayLag, traits),
    bind: (f) => f(execute)
  }
}

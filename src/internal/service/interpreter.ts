import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import { errorOf, type Outcome } from "../command/result.js"
import { type Continuation, withContinuation } from "../effect/continuation.js"
import { failure, success } from "../effect/core.js"
import type { Result } from "../effect/types.js"
import { inRounds } from "./batch.js"
import { startAll, startOne } from "./start.js"
import { DISPATCH, type Dispatch, type Execute, type LayerInfo, type Primitives, TRAITS } from "./types.js"

type Results = Array<Result<unknown, MemcachedError>>

const resultOf = (outcome: Outcome): Result<unknown, MemcachedError> =>
  Exit.isSuccess(outcome) ? success(outcome.value) : failure(errorOf(outcome)!)

/** Implements the primitives by suspending the calling fiber until `dispatch` calls back. */
export const primitives = (dispatch: Dispatch, info: LayerInfo): Primitives => {
  const startRound = (continuation: Continuation<Results, never>, commands: ReadonlyArray<Command>): void =>
    startAll(continuation, execute, commands, (outcomes) => Effect.succeed(outcomes.map(resultOf)))
  const start = (continuation: Continuation<unknown, MemcachedError>, command: Command): void =>
    startOne(continuation, execute, command)
  const execute: Execute = Object.assign((command: Command) => withContinuation(start, command), {
    [DISPATCH]: dispatch,
    [TRAITS]: info
  })
  // Creating a counter can take a second request, which a later command could overtake even on an ordered layer.
  const mayBeOvertaken = (command: Command): boolean =>
    !info.ordered || (command as { initial?: unknown } | null)?.initial !== undefined
  return {
    execute,
    batch: inRounds((commands) => withContinuation(startRound, commands), mayBeOvertaken, info),
    bind: (f) => f(execute)
  }
}

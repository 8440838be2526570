/** Builds a layer's Effect service on its callback-based `Dispatch`, and wraps that with the service's own features. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { errorOf, type Outcome } from "../command/result.js"
import { type Continuation, withContinuation } from "../effect/continuation.js"
import { failure, success } from "../effect/core.js"
import type { Result } from "../effect/types.js"
import { inRounds } from "./batch.js"
import type { Deadlines } from "./deadline.js"
import { withMutexes } from "./modify/keyedMutex.js"
import { operations } from "./operations.js"
import { withKeyRecording } from "./resolvedKeys.js"
import { startAll, startOne } from "./start.js"
import { scopedTasks } from "./tasks.js"
import { withMetrics } from "./telemetry/metrics.js"
import { DISPATCH, type Dispatch, type Execute, LAYER_INFO, type LayerInfo, type Primitives } from "./types.js"

/** The layer's settings that the service needs. */
export interface ServiceSettings extends Omit<LayerInfo, "deadline" | "tasks"> {
  readonly deadlines: Deadlines | undefined
}

type Results = Array<Result<unknown, MemcachedError>>

const resultOf = (outcome: Outcome): Result<unknown, MemcachedError> =>
  Exit.isSuccess(outcome) ? success(outcome.value) : failure(errorOf(outcome)!)

/** Implements the primitives by suspending the calling fiber until `dispatch` calls back. */
const primitives = (dispatch: Dispatch, info: LayerInfo): Primitives => {
  const startRound = (continuation: Continuation<Results, never>, commands: ReadonlyArray<Command>): void =>
    startAll(continuation, execute, commands, (outcomes) => Effect.succeed(outcomes.map(resultOf)))
  const start = (continuation: Continuation<unknown, MemcachedError>, command: Command): void =>
    startOne(continuation, execute, command)
  const execute: Execute = Object.assign((command: Command) => withContinuation(start, command), {
    [DISPATCH]: dispatch,
    [LAYER_INFO]: info
  })
  // Creating a counter can take a second request, which a later command could overtake even on an ordered layer.
  const mayBeOvertaken = (command: Command): boolean =>
    !info.ordered || (command as { initial?: unknown } | null)?.initial !== undefined
  return {
    execute,
    batch: inRounds((commands) => withContinuation(startRound, commands), mayBeOvertaken, info),
    withExecute: (f) => f(execute)
  }
}

/** Builds a client from a layer's dispatch. Its background tasks end with the caller's scope. */
export const service = (
  dispatch: Dispatch,
  { deadlines, ordered, maxItemValue, telemetry }: ServiceSettings
): Effect.Effect<Operations> =>
  Effect.map(scopedTasks, (tasks) => {
    const bounded = deadlines?.wrap(dispatch) ?? dispatch
    const measured = telemetry ? withMetrics(bounded) : bounded
    const info = { telemetry, ordered, maxItemValue, deadline: deadlines?.millis, tasks }
    return operations(primitives(withMutexes(withKeyRecording(measured)), info))
  })

import * as Effect from "effect/Effect"
import type { Operations } from "../../Operations.js"
import type { Deadlines } from "./deadline.js"
import { interpreter } from "./interpreter.js"
import { gated } from "./modify/keyedMutex.js"
import { operations } from "./operations.js"
import { scopedTasks } from "./tasks.js"
import { observed } from "./telemetry/metrics.js"
import type { Dispatch } from "./types.js"

/** What a service needs of its layer's settings. */
export interface ServiceSettings {
  readonly telemetry: boolean
  /** Whether the layer keeps the order of requests for one key. */
  readonly ordered: boolean
  readonly maxItemValue: number
  readonly deadlines: Deadlines | undefined
}

/** A whole service from a way to start commands. Its background work ends with the caller's scope. */
export const service = (
  dispatch: Dispatch,
  { deadlines, ordered, maxItemValue, telemetry }: ServiceSettings
): Effect.Effect<Operations> =>
  Effect.map(scopedTasks, (tasks) => {
    const bounded = deadlines?.bound(dispatch) ?? dispatch
    const traits = { telemetry, ordered, maxItemValue, deadline: deadlines?.millis, tasks }
    return operations(interpreter(gated(telemetry ? observed(bounded) : bounded), traits))
  })

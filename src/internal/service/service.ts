/** Builds the Effect service of a layer on top of its callback-based `Dispatch`, adding deadlines and telemetry. */
import * as Effect from "effect/Effect"
import type { Operations } from "../../Operations.js"
import type { Deadlines } from "./deadline.js"
import { primitives } from "./interpreter.js"
import { gated } from "./modify/keyedMutex.js"
import { operations } from "./operations.js"
import { scopedTasks } from "./tasks.js"
import { withMetrics } from "./telemetry/metrics.js"
import type { Dispatch } from "./types.js"

/** The layer's settings that the service needs. */
export interface ServiceSettings {
  readonly telemetry: boolean
  readonly ordered: boolean
  readonly maxItemValue: number
  readonly deadlines: Deadlines | undefined
}

/** Builds a client from a layer's dispatch. Its background tasks end with the caller's scope. */
export const service = (
  dispatch: Dispatch,
  { deadlines, ordered, maxItemValue, telemetry }: ServiceSettings
): Effect.Effect<Operations> =>
  Effect.map(scopedTasks, (tasks) => {
    const bounded = deadlines?.bound(dispatch) ?? dispatch
    const info = { telemetry, ordered, maxItemValue, deadline: deadlines?.millis, tasks }
    return operations(primitives(gated(telemetry ? withMetrics(bounded) : bounded), info))
  })

import * as Effect from "effect/Effect"
import type { Memcached } from "../../Memcached.js"
import { interpreter } from "./interpreter.js"
import { operations } from "./operations.js"
import { scopedTasks } from "./tasks.js"
import { observed } from "./telemetry.js"
import type { Dispatch } from "./types.js"

/** What a service needs of its layer's settings. */
export interface ServiceSettings {
  readonly telemetry: boolean
  /** Whether the layer keeps the order of requests for one key. */
  readonly ordered: boolean
}

/** A whole service from a way to start commands. Its background work ends with the caller's scope. */
export const service = (dispatch: Dispatch, { ordered, telemetry }: ServiceSettings): Effect.Effect<Memcached> =>
  Effect.map(
    scopedTasks,
    (tasks) =>
      operations(
        interpreter(telemetry ? observed(dispatch) : dispatch, ordered, { telemetry, deadline: undefined, tasks })
      )
  )

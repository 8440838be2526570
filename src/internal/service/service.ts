import type { Memcached } from "../../Memcached.js"
import { type Dispatch, interpreter } from "./interpreter.js"
import { operations } from "./operations.js"
import { observed } from "./telemetry.js"

/** A whole service from a way to start commands. */
export const service = (dispatch: Dispatch, traits: { telemetry: boolean; ordered: boolean }): Memcached =>
  operations(interpreter(traits.telemetry ? observed(dispatch) : dispatch, traits.ordered))

/** The internal interfaces between a layer, its service, and the features that are built on the service. */
import type * as Effect from "effect/Effect"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Extras } from "../command/extras.js"
import type { CommandCaller } from "../command/result.js"
import type { ContextSource } from "../effect/fibers.js"
import type { Result } from "../effect/types.js"
import { globalName } from "../engine/global.js"
import type { Tasks } from "./tasks.js"

/** Starts a command, and reports its outcome to `caller`. `contextSource` supplies the context, for the clock and metrics. */
export type Dispatch = (command: Command, caller: CommandCaller, contextSource: ContextSource) => void

/** Facts about a layer, for the features that are built on its service. */
export interface LayerInfo {
  readonly telemetry: boolean
  /** Whether the layer preserves the order of requests for one key. UDP does not. */
  readonly ordered: boolean
  /** The largest value, in bytes, that fits under any key. */
  readonly maxItemValue: number
  /** The `deadline` option, in milliseconds. */
  readonly deadline: number | undefined
  /** Background work that is interrupted before the layer's connections close. */
  readonly tasks: Tasks
}

/** The property under which an `Execute` has its layer's `Dispatch`. */
export const DISPATCH: unique symbol = Symbol.for(globalName("DISPATCH"))

/** The property under which an `Execute` has its `LayerInfo`. An interceptor passes it on. */
export const LAYER_INFO: unique symbol = Symbol.for(globalName("LAYER_INFO"))

/** Runs one command. Results are untyped inside the library; `Operations` declares each command's types. */
export interface Execute<R = never> {
  (command: Command & Extras): Effect.Effect<unknown, MemcachedError, R>
  /** Starts a command within the current fiber step, which saves further steps. Absent under an interceptor. */
  readonly [DISPATCH]?: Dispatch
  readonly [LAYER_INFO]?: LayerInfo | undefined
}

/** Whether commands pass through other code, such as an interceptor, before they reach a layer. */
export const isIntercepted = (execute: Execute): boolean => execute[DISPATCH] === undefined

/** Runs many commands, and returns each one's result. */
export type Batch<R = never> = (
  commands: ReadonlyArray<Command>
) => Effect.Effect<Array<Result<unknown, MemcachedError>>, never, R>

/** The functions from which `operations.ts` builds every operation. */
export interface Primitives<R = never> {
  readonly execute: Execute<R>
  readonly batch: Batch<R>
  /** Calls `f` with the client's own `execute`, for an operation that sends several commands. */
  withExecute<A, E>(f: (execute: Execute) => Effect.Effect<A, E>): Effect.Effect<A, E, R>
}

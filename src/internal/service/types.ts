/** The primitives behind the service. */
import type * as Effect from "effect/Effect"
import type { Command } from "../../Command.js"
import type { Item } from "../../Item.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Extras } from "../command/extras.js"
import type { Caller } from "../command/result.js"
import type { Sender } from "../effect/fibers.js"
import type { Result } from "../effect/types.js"
import { globalName } from "../engine/global.js"
import type { Tasks } from "./tasks.js"

/** What an update reads of an item. */
export type Stored = Pick<Item, "value" | "flags">

/** Starts a command on behalf of a fiber. */
export type Dispatch = (command: Command, caller: Caller, sender: Sender) => void

/** What the modules on top of the service need to know of its layer. */
export interface Traits {
  readonly telemetry: boolean
  /** Whether the layer keeps the order of requests for one key. */
  readonly ordered: boolean
  /** The bytes of a value that can be stored under any key. */
  readonly maxItemValue: number
  /** In milliseconds. */
  readonly deadline: number | undefined
  /** Ends before the layer's connections close. */
  readonly tasks: Tasks
}

/** The key of a layer's `Dispatch`. */
export const DISPATCH: unique symbol = Symbol.for(globalName("DISPATCH"))

/** The key of a layer's `Traits`. */
export const TRAITS: unique symbol = Symbol.for(globalName("TRAITS"))

/** Runs one command. Inside the library results are untyped; `Operations` gives each command its types. */
export interface Execute<R = never> {
  (command: Command & Extras): Effect.Effect<unknown, MemcachedError, R>
  /** A layer's own can start a command from inside a step of the fiber, which saves further steps. */
  readonly [DISPATCH]?: Dispatch
  readonly [TRAITS]?: Traits | undefined
}

/** Runs many commands. */
export type Batch<R = never> = (
  commands: ReadonlyArray<Command>
) => Effect.Effect<Array<Result<unknown, MemcachedError>>, never, R>

/** The primitives from which a whole service derives. */
export interface Interpreter<R = never> {
  readonly execute: Execute<R>
  readonly batch: Batch<R>
  /** Gives `f` the `execute` of the service itself. */
  bind<A, E>(f: (execute: Execute) => Effect.Effect<A, E>): Effect.Effect<A, E, R>
}

import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { type Continuation, withContinuation } from "../effect/continuation.js"
import { makeTag, serviceIn } from "../effect/core.js"
import { withFiber } from "../effect/fibers.js"
import type { Tag } from "../effect/types.js"
import { startOne } from "./start.js"
import type { Interpreter } from "./types.js"

/** The tag of the service. The public `Memcached` is this very object, with the accessors on it. */
export const tag: Tag<Operations> = makeTag("effect-memcached/Memcached")

/** For a layer on top of a client. Effect memoizes a layer by reference, which would bind it to the first client that it met. */
export const perClient = <A, E, R>(layer: Layer.Layer<A, E, R>): Layer.Layer<A, E, R> => Layer.fresh(layer)

const start = (continuation: Continuation<unknown, MemcachedError>, command: Command): void =>
  startOne(continuation, serviceIn(continuation.fiber, tag).execute, command)

/** Runs each primitive on the service that the calling fiber has. */
export const throughTag: Interpreter<Operations> = {
  // `Effect.flatMap(tag, ...)` in one step of the fiber in place of four.
  execute: (command) => withContinuation(start, command),
  batch: (commands) => Effect.flatMap(tag, (service) => service.batch(commands)),
  bind: (f) => withFiber((fiber) => f(serviceIn(fiber, tag).execute))
}

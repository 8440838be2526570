/** The service's context tag, and the `execute` and `batch` that accessors such as `Memcached.get` call through it. */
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
import type { Primitives } from "./types.js"

/** The tag of the service. The public `Memcached` is this same object, with the accessors assigned to it. */
export const tag: Tag<Operations> = makeTag("effect-memcached/Memcached")

/** For a layer on top of a client. Effect memoizes layers by reference, which would tie it to its first client. */
export const perClient = <A, E, R>(layer: Layer.Layer<A, E, R>): Layer.Layer<A, E, R> => Layer.fresh(layer)

const start = (continuation: Continuation<unknown, MemcachedError>, command: Command): void =>
  startOne(continuation, serviceIn(continuation.fiber, tag).execute, command)

/** Primitives that delegate to the service in the calling fiber's context. */
export const contextPrimitives: Primitives<Operations> = {
  // Equivalent to `Effect.flatMap(tag, ...)`, in one fiber step instead of four.
  execute: (command) => withContinuation(start, command),
  batch: (commands) => Effect.flatMap(tag, (service) => service.batch(commands)),
  withExecute: (f) => withFiber((fiber) => f(serviceIn(fiber, tag).execute))
}

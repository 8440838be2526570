/** The service that programs use, whichever layer provides it. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Command } from "./Command.js"
import { updateContext } from "./internal/effect/core.js"
import type { Tag } from "./internal/effect/types.js"
import { batchOf } from "./internal/service/batch.js"
import { operations } from "./internal/service/operations.js"
import { contextPrimitives, perClient, tag } from "./internal/service/tag.js"
import { type Execute, LAYER_INFO } from "./internal/service/types.js"
import type { MemcachedError } from "./MemcachedError.js"
import type { Operations } from "./Operations.js"

/** A memcached client. */
export interface Memcached extends Operations {}

/**
 * Middleware for commands. It passes a command, or a rewritten one, to `next`, or answers it itself. The answer must be
 * a result or failure of that command, which the types cannot check.
 */
export type Interceptor<R = never> = (
  command: Command,
  next: Operations["execute"]
) => Effect.Effect<unknown, MemcachedError, R>

/** The service's tag, with every operation as an accessor. */
export interface MemcachedTag extends Tag<Memcached>, Operations<Memcached> {
  /**
   * A layer that wraps the one below it, to record, delay or fail commands. It never fails by itself.
   *
   * @example
   * Memcached.intercept((command, next) => Effect.andThen(Effect.log(command._tag), next(command))).pipe(
   *   Layer.provide(MemcachedMemory.layer())
   * )
   */
  intercept<R = never>(interceptor: Interceptor<R>): Layer.Layer<Memcached, never, Memcached | R>
}

const intercept = <R>(interceptor: Interceptor<R>): Layer.Layer<Memcached, never, Memcached | R> =>
  perClient(Layer.effect(
    tag,
    Effect.map(Effect.context<Memcached | R>(), (context) => {
      const below = Context.get(context, tag)
      // An interceptor that calls `Memcached` itself reaches the layer below, and does not loop.
      const provided = (own: Context.Context<never>) => Context.add(Context.merge(context, own), tag, below)
      const execute: Execute = Object.assign(
        (command: Command) => updateContext(Effect.suspend(() => interceptor(command, below.execute)), provided),
        { [LAYER_INFO]: (below.execute as Execute)[LAYER_INFO] }
      )
      return operations({ execute, batch: batchOf(execute), withExecute: (f) => f(execute) })
    })
  ))

/**
 * The memcached service. Call an operation on it directly, or `yield*` it for the client.
 *
 * @example
 * Effect.gen(function*() {
 *   yield* Memcached.set("tutorials", "memcached", { ttl: "15 minutes" })
 *   yield* Memcached.prepend("tutorials", "redis")
 *   return yield* Memcached.get("tutorials") // Option.some("redismemcached")
 * })
 */
export const Memcached: MemcachedTag = Object.assign(tag, operations<Memcached>(contextPrimitives), { intercept })

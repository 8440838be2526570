/** The service that programs use, whichever layer provides it. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Command } from "./Command.js"
import type { Execute } from "./internal/command/backend.js"
import { withFallback } from "./internal/effect/core.js"
import { batchOf } from "./internal/service/batch.js"
import { executeIn } from "./internal/service/interpreter.js"
import { operations } from "./internal/service/operations.js"
import type { MemcachedError } from "./MemcachedError.js"
import type { Operations } from "./Operations.js"

/** A memcached client. */
export interface Memcached extends Operations {}

/**
 * Stands between a program and its layer. It sees each command, and passes it or another to `next`, or answers in its
 * place. What it answers must be a result or a failure of that command; the types cannot check this.
 */
export type Interceptor<R = never> = (
  command: Command,
  next: Operations["execute"]
) => Effect.Effect<unknown, MemcachedError, R>

/** The service's tag, with every operation as an accessor. */
export interface MemcachedTag extends Context.Tag<Memcached, Memcached>, Operations<Memcached> {
  /**
   * A layer that wraps the one below it, to record, delay or fail commands. It never fails by itself.
   *
   * @example
   * Memcached.intercept((command, next) => Effect.zipRight(Effect.log(command._tag), next(command))).pipe(
   *   Layer.provide(MemcachedMemory.layer())
   * )
   */
  intercept<R = never>(interceptor: Interceptor<R>): Layer.Layer<Memcached, never, Memcached | R>
}

const tag = Context.GenericTag<Memcached>("effect-memcached/Memcached")

const intercept = <R>(interceptor: Interceptor<R>): Layer.Layer<Memcached, never, Memcached | R> =>
  Layer.effect(
    tag,
    Effect.map(Effect.context<Memcached | R>(), (context) => {
      const below = Context.get(context, tag)
      // An interceptor that calls `Memcached` itself reaches the layer below, and does not loop.
      const execute: Execute = (command) =>
        withFallback(Effect.suspend(() => interceptor(command, below.execute)), context).pipe(
          Effect.provideService(tag, below)
        )
      return operations({ execute, batch: batchOf(execute) })
    })
  )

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
export const Memcached: MemcachedTag = Object.assign(
  tag,
  operations<Memcached>({
    // `Effect.flatMap(tag, ...)` in one step of the fiber in place of four.
    execute: (command) =>
      Effect.withFiberRuntime((fiber, status) =>
        executeIn(Context.unsafeGet(fiber.currentContext, tag).execute, command, fiber, status)
      ),
    batch: (commands) => Effect.flatMap(tag, (service) => service.batch(commands))
  }),
  { intercept }
)

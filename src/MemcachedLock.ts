/**
 * A lock for a job that one process runs at a time. It renews itself, and is freed however the work ends.
 *
 * An eviction or a restart of the server can give two holders for a moment, so the job must survive a rare second run.
 * The lock is not re-entrant, and not fair.
 */
import * as Effect from "effect/Effect"
import { dual } from "effect/Function"
import * as Option from "effect/Option"
import { locked } from "./internal/lock/lock.js"
import type { LockLost } from "./internal/lock/lost.js"
import type { Ttl } from "./Item.js"
import type { Memcached } from "./Memcached.js"
import type { StoreError } from "./MemcachedError.js"

export { LockLost } from "./internal/lock/lost.js"

/** The options of `withLock` and `withLockIfAvailable`. */
export interface Options {
  /**
   * How long the lock outlives a holder that has died: from 1 second to 30 days, and 30 seconds by default. It is no
   * limit on the work. A shorter one hands over sooner after a crash, and a longer one rides out a longer outage.
   */
  readonly ttl?: Ttl | undefined
}

/** A key in second place counts too, so that what is no Effect gets its typed error. */
const isDataFirst = ({ 0: first, 1: second }: IArguments): boolean =>
  Effect.isEffect(first) || (typeof first !== "string" && typeof second === "string")

/**
 * Waits for the lock, and runs the effect while holding it. Any text is a key. If the lock is lost, the effect is
 * interrupted and the call fails with `LockLost`.
 *
 * @example
 * migrate.pipe(MemcachedLock.withLock("migrations"))
 */
export const withLock: {
  (
    key: string,
    options?: Options
  ): <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E | LockLost | StoreError, R | Memcached>
  <A, E, R>(
    effect: Effect.Effect<A, E, R>,
    key: string,
    options?: Options
  ): Effect.Effect<A, E | LockLost | StoreError, R | Memcached>
} = dual(
  isDataFirst,
  (effect: Effect.Effect<unknown>, key: string, options?: Options) =>
    Effect.map(locked(effect, key, options, true), Option.getOrThrow)
)

/**
 * As `withLock`, but it does not wait. If another holds the lock, the effect is not run and the result is `None`.
 *
 * @example
 * MemcachedLock.withLockIfAvailable(sendReport, "daily report", { ttl: "1 minute" })
 */
export const withLockIfAvailable: {
  (
    key: string,
    options?: Options
  ): <A, E, R>(
    effect: Effect.Effect<A, E, R>
  ) => Effect.Effect<Option.Option<A>, E | LockLost | StoreError, R | Memcached>
  <A, E, R>(
    effect: Effect.Effect<A, E, R>,
    key: string,
    options?: Options
  ): Effect.Effect<Option.Option<A>, E | LockLost | StoreError, R | Memcached>
} = dual(
  isDataFirst,
  (effect: Effect.Effect<unknown>, key: string, options?: Options) => locked(effect, key, options, false)
)

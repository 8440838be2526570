/**
 * A distributed lock. It renews itself, and is released however the work ends.
 *
 * An eviction or a server restart can briefly allow two holders, so the job must tolerate a rare duplicate run. The
 * lock is neither reentrant nor fair.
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
   * How long the lock outlives a dead holder: 1 second to 30 days. It does not limit the work. A shorter one recovers
   * sooner from a crash, and a longer one survives a longer outage. Default: 30 seconds.
   */
  readonly ttl?: Ttl | undefined
}

/** Also true for a key in second place, so that a first argument that is not an Effect gets a typed error. */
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
 * Like `withLock`, without waiting. If the lock is held, the effect does not run, and the result is `None`.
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

/** A typed read-through cache with stampede protection: one lookup for each miss (single-flight), across processes. */
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type * as Types from "effect/Types"
import type { Codec } from "./Codec.js"
import { makeCache } from "./internal/cache/cache.js"
import { type CacheOptions, checkSettings } from "./internal/cache/settings.js"
import * as Transactions from "./internal/cache/transactions.js"
import { removeTags } from "./internal/cache/write/tags.js"
import type { SchemaOf } from "./internal/effect/types.js"
import { checked, checkMany } from "./internal/input/check.js"
import type { Ttl } from "./Item.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument, KeyedError, StoreError } from "./MemcachedError.js"

/** A cache of `A`, whose lookup fails with `E`. Without a `key` schema, any text is a key. */
export interface MemcachedCache<A, E = never, K = string> {
  /**
   * Returns the cached value, or runs the lookup and stores its value. Concurrent misses share one lookup
   * (single-flight). Fails only if the lookup does, and failures are not cached. If memcached fails, this logs that and
   * falls back to the lookup.
   */
  get(key: K): Effect.Effect<A, E>
  /** Like `get` for each key, with one round trip for all hits and two more for all misses. */
  getMany(keys: Iterable<K>): Effect.Effect<ReadonlyMap<K, A>, E>
  /** Returns the fresh value, if any. It never runs or awaits a lookup, and a read error is `None`. */
  getOption(key: K): Effect.Effect<Option.Option<A>>
  /**
   * Runs the lookup now, and stores and returns its value. Readers get the old value meanwhile, which stays if the
   * lookup fails. A concurrent write wins. It succeeds even if memcached is unreachable, and the old value may then
   * stay.
   */
  refresh(key: K): Effect.Effect<A, E>
  /** Stores a value, overriding any running lookup. If it cannot be stored, this removes the old value and fails. */
  set(key: K, value: A): Effect.Effect<void, StoreError>
  /**
   * Removes a value, and keeps any running lookup from storing its own. If the server is unreachable, this fails, and
   * the cache retries in the background.
   */
  invalidate(key: K): Effect.Effect<void, KeyedError>
  /** Like `invalidate` for each key, in one round trip. A bad key fails the call before any is removed. */
  invalidateMany(keys: Iterable<K>): Effect.Effect<void, KeyedError>
}

/** The options of `make`. `E2` and `R2` are those of `lookupMany`. */
export interface Options<A, E, R, K = string, I = K, E2 = E, R2 = R> {
  /** The cache's namespace. Caches with the same name share their entries. */
  readonly name: string
  readonly codec: Codec<A>
  /**
   * Change it when the stored type or `tags` change. Versions of one cache (none counts as one) have separate values,
   * and `set` and `invalidate` remove the old value in all. `2` equals `"2"`. Each key leaves a small item that never
   * expires.
   */
  readonly version?: number | string | undefined
  /**
   * A schema for structured keys. Equal keys share an entry, whatever the order of their fields or sets. A key that the
   * schema cannot tell from others, such as an instance with private fields, is not cached.
   */
  readonly key?: SchemaOf<K, I> | undefined
  /**
   * A key's tags, for `invalidateTags`. Any text is a tag, shared by all caches with the same servers and prefix. It
   * must return the same tags for a key in every process.
   */
  readonly tags?: ((key: NoInfer<K>) => Iterable<string>) | undefined
  /** How long a value is fresh, on Effect's `Clock`. Use a function for jitter or negative caching. */
  readonly ttl: Ttl | ((value: Types.NoInfer<A>, key: NoInfer<K>) => Ttl)
  /** Computes a value on a miss. It runs in its own fiber, with one caller's services, then those of `make`. */
  readonly lookup: (key: NoInfer<K>) => Effect.Effect<A, E, R>
  /** Computes all misses of a `getMany` in one call, as a map or pairs. Omitted keys fall back to `lookup`. */
  readonly lookupMany?:
    | ((keys: ReadonlyArray<NoInfer<K>>) => Effect.Effect<Iterable<readonly [NoInfer<K>, NoInfer<A>]>, E2, R2>)
    | undefined
  /** Stale-while-revalidate: how long after `ttl` the stale value is served while it is refreshed. Default: 0. */
  readonly staleFor?: Ttl | undefined
  /**
   * Stale-if-error: how long after `ttl` a failed lookup is logged and answered with the stale value. An `isolated`
   * caller gets the failure. Default: 0.
   */
  readonly staleIfError?: Ttl | undefined
  /** How long after a failed lookup all processes serve a usable stale value without retrying. Default: 0. */
  readonly retryAfter?: Ttl | undefined
  /**
   * Who revalidates within `staleFor`: one `"caller"` (the default), or a `"background"` fiber, so that nobody waits.
   */
  readonly refresh?: "caller" | "background" | undefined
  /**
   * An in-process LRU tier (L1) of `capacity` values. This cache's own `set` and `invalidate` update it at once, and
   * other writes show within this `ttl`. Callers share the values, and must not mutate them. Default: off.
   */
  readonly local?: { readonly capacity: number; readonly ttl: Ttl } | undefined
  /** Values larger than one item, up to this many encoded bytes, are stored in chunks. Default: no chunking. */
  readonly maxValueSize?: number | undefined
  /** How long others wait for a lookup before one of them runs its own. Default: 10 seconds. */
  readonly lockFor?: Ttl | undefined
  /** The limit on concurrent lookups for each `getMany`, and for all background refreshes together. Default: 16. */
  readonly concurrency?: number | undefined
  /**
   * Runs in the caller's fiber on a miss. If true, that caller's lookups are private and sequential: they wait for no
   * other, are neither shared nor stored, and ignore `staleIfError`. It replaces the default, `inTransaction`, so
   * combine yours with that.
   */
  readonly isolated?: Effect.Effect<boolean> | undefined
}

/**
 * Creates a read-through cache with stampede protection. Bad options fail with `InvalidArgument`. The codec determines
 * `A`, so the compiler reports a mismatch at `lookup`.
 *
 * @example
 * MemcachedCache.make({ name: "users", codec: Codec.json(User), ttl: "5 minutes", lookup: findUser })
 */
export const make = <A, E = never, R = never, K = string, I = K, E2 = E, R2 = R>(
  // TypeScript ranks what it infers for an intersection lower, so the lookup counts only where the codec says nothing.
  // Effect's `NoInfer` leaves no trace in a type, unlike TypeScript's.
  options: Options<A & Types.NoInfer<A>, E, R, K, I, E2, R2> & { readonly codec: Codec<A> }
  // Without a `lookupMany`, its types would be taken from where the call stands, which often says `any`.
): Effect.Effect<MemcachedCache<A, E | Types.NoInfer<E2>, K>, InvalidArgument, Memcached | R | Types.NoInfer<R2>> =>
  Effect.flatMap(
    checked(() => checkSettings(options as CacheOptions<K, A, E | E2, R | R2>)),
    (settings) => Effect.flatMap(Memcached, (client) => makeCache(client, settings))
  )

/**
 * Invalidates every key with one of these tags, in any cache, in one round trip. The local tiers on the same layer drop
 * them at once.
 */
export const invalidateTags = (tags: Iterable<string>): Effect.Effect<void, KeyedError, Memcached> =>
  Effect.flatMap(checkMany("tags", tags), (tags) => Effect.flatMap(Memcached, (client) => removeTags(client, tags)))

/** Whether the caller is in a transaction of one of Effect's SQL clients. It is the default of `isolated`. */
export const inTransaction: Effect.Effect<boolean> = Transactions.inTransaction

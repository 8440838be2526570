/** A typed read-through cache that many processes share, with one lookup for each miss. */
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
   * The cached value, or else the lookup's, which is then stored. Fails only as the lookup does, and a failure is not
   * cached. A read error is logged, and the lookup answers.
   */
  get(key: K): Effect.Effect<A, E>
  /** As `get` for each key, with one round trip for all the hits and two more for all the misses. */
  getMany(keys: Iterable<K>): Effect.Effect<ReadonlyMap<K, A>, E>
  /** The fresh value, if there is one. It never looks up or waits for a lookup, and a read error is a `None`. */
  getOption(key: K): Effect.Effect<Option.Option<A>>
  /**
   * Looks the key up now, stores the value, and returns it. Readers get the old one meanwhile, and it stays if the
   * lookup fails. A write that comes during the lookup wins. It succeeds even if the server cannot be reached, where
   * the old value may then stay.
   */
  refresh(key: K): Effect.Effect<A, E>
  /** Stores a value, over the result of any lookup under way. If it is refused, the old one goes, and this fails. */
  set(key: K, value: A): Effect.Effect<void, StoreError>
  /**
   * Removes a value, and the result of any lookup under way. If the server is unreachable, this fails, and retries
   * later.
   */
  invalidate(key: K): Effect.Effect<void, KeyedError>
  /** As `invalidate` for each key, in one round trip. One bad key fails it before any is removed. */
  invalidateMany(keys: Iterable<K>): Effect.Effect<void, KeyedError>
}

/** The options of `make`. `E2` and `R2` are those of `lookupMany`. */
export interface Options<A, E, R, K = string, I = K, E2 = E, R2 = R> {
  /** Keeps this cache's keys apart from others'. Caches of the same name share their entries. */
  readonly name: string
  readonly codec: Codec<A>
  /**
   * Change it with the stored type, or with `tags`. Caches of one name and different versions, or none, keep their
   * values apart, and `set` and `invalidate` through any of them end the old value in all. `2` and `"2"` are the same.
   * Each key then leaves a small item that never expires.
   */
  readonly version?: number | string | undefined
  /**
   * For keys that are not plain strings. Equal keys share an entry, whatever the order of their fields or sets. A key
   * that the schema cannot tell from others, such as an instance with private fields, is not cached.
   */
  readonly key?: SchemaOf<K, I> | undefined
  /**
   * The groups that a key belongs to, for `invalidateTags`. Any text is a tag, and all caches on the same servers and
   * prefix share them. It must return the same tags for the same key in every process.
   */
  readonly tags?: ((key: NoInfer<K>) => Iterable<string>) | undefined
  /** How long a value is fresh, on Effect's `Clock`. A function can give "not found" a shorter life. */
  readonly ttl: Ttl | ((value: Types.NoInfer<A>, key: NoInfer<K>) => Ttl)
  /** Computes a value. It runs in a fiber of its own, with one caller's services before those of `make`. */
  readonly lookup: (key: NoInfer<K>) => Effect.Effect<A, E, R>
  /** Computes all the misses of a `getMany` at once, as a map or as pairs. Keys that it leaves out go to `lookup`. */
  readonly lookupMany?:
    | ((keys: ReadonlyArray<NoInfer<K>>) => Effect.Effect<Iterable<readonly [NoInfer<K>, NoInfer<A>]>, E2, R2>)
    | undefined
  /** For how long after `ttl` the stale value is still served, while one caller refreshes it. Default: not at all. */
  readonly staleFor?: Ttl | undefined
  /**
   * For how long after `ttl` a failed lookup is answered with the stale value, and logged. An `isolated` caller gets
   * the failure. Default: not at all.
   */
  readonly staleIfError?: Ttl | undefined
  /**
   * For how long after a failed lookup every process serves the stale value, if it may, without a retry. Default: 0.
   */
  readonly retryAfter?: Ttl | undefined
  /** `"background"`: within `staleFor` nobody waits for the refresh. Default: `"caller"`, where one caller does. */
  readonly refresh?: "caller" | "background" | undefined
  /**
   * Keeps up to `capacity` values in the process too. This cache's own `set` and `invalidate` act on them at once, and
   * those of others within this `ttl`. Callers share the values, so they must not change them. Default: off.
   */
  readonly local?: { readonly capacity: number; readonly ttl: Ttl } | undefined
  /** A value over one item, and up to so many bytes once encoded, is stored in chunks. Default: none is. */
  readonly maxValueSize?: number | undefined
  /** How long a lookup may keep others waiting, before one of them looks up too. Default: 10 seconds. */
  readonly lockFor?: Ttl | undefined
  /** How many calls of `lookup` one `getMany` runs at a time, and all background refreshes together. Default: 16. */
  readonly concurrency?: number | undefined
  /**
   * Runs in the caller's fiber on a miss. If it is true, the key is looked up for that caller alone, one key at a
   * time: it waits for no other lookup, its value is neither shared nor stored, and `staleIfError` hides no failure.
   * It replaces the default, `inTransaction`, so combine your own test with that.
   */
  readonly isolated?: Effect.Effect<boolean> | undefined
}

/**
 * Builds a cache on the `Memcached` service. Bad options fail with `InvalidArgument`. The codec decides `A`, so the
 * compiler reports a lookup of another type at `lookup`.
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
 * As `invalidate` for every key, of any cache, that has one of these tags. It takes one round trip, however many keys
 * that is. The local tiers on the same layer drop them at once.
 */
export const invalidateTags = (tags: Iterable<string>): Effect.Effect<void, KeyedError, Memcached> =>
  Effect.flatMap(checkMany("tags", tags), (tags) => Effect.flatMap(Memcached, (client) => removeTags(client, tags)))

/** Whether the caller is in a transaction of one of Effect's SQL clients. It is the default of `isolated`. */
export const inTransaction: Effect.Effect<boolean> = Transactions.inTransaction

/** A typed read-through cache that many processes share, with one lookup for each miss. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Codec } from "./Codec.js"
import { Entries } from "./internal/cache/entries.js"
import { slotOf } from "./internal/cache/entry.js"
import { ReadThrough } from "./internal/cache/readThrough.js"
import { withFallback } from "./internal/effect/core.js"
import { checkDuration, checked, checkInteger, checkOptions, checkString, invalid } from "./internal/input/check.js"
import { kindOf } from "./internal/input/quote.js"
import type { Ttl } from "./Item.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument, KeyedError, StoreError } from "./MemcachedError.js"

/** A cache of `A`, whose lookup fails with `E`. Any text is a key. */
export interface MemcachedCache<A, E = never> {
  /**
   * The cached value, or else the lookup's, which is then stored. Fails only as the lookup does, and a failure is not
   * cached. Trouble with memcached is logged, and the lookup answers.
   */
  get(key: string): Effect.Effect<A, E>
  /** As `get` for each key, with one round trip for all the hits. Fails if a lookup does. */
  getMany(keys: Iterable<string>): Effect.Effect<ReadonlyMap<string, A>, E>
  /** Stores a value, over the result of any lookup under way. If it is refused, the old one goes, and this fails. */
  set(key: string, value: A): Effect.Effect<void, StoreError>
  /** Removes a value, and the result of any lookup under way. Fails if the server could not be told. */
  invalidate(key: string): Effect.Effect<void, KeyedError>
}

/** The options of `make`. */
export interface Options<A, E, R> {
  /** Keeps this cache's keys apart from others'. Caches of the same name share their entries. */
  readonly name: string
  readonly codec: Codec<A>
  /** How long a value is fresh, on Effect's `Clock`. */
  readonly ttl: Ttl
  /** Computes a value. It runs in the fiber of a caller. */
  readonly lookup: (key: string) => Effect.Effect<A, E, R>
  /** For how long after `ttl` the old value is still served, while one caller refreshes it. Default: not at all. */
  readonly staleFor?: Ttl | undefined
  /** How long a lookup may keep others waiting, before one of them looks up too. Default: 10 seconds. */
  readonly lockFor?: Ttl | undefined
  /** How many lookups one `getMany` runs at a time. Default: 16. */
  readonly concurrency?: number | undefined
}

const OPTIONS = new Set(["name", "codec", "ttl", "lookup", "staleFor", "lockFor", "concurrency"])

const checkSettings = <A, E, R>(options: Options<A, E, R>) => {
  const { codec, concurrency = 16, lockFor = "10 seconds", lookup, name, staleFor = "0 seconds", ttl } = checkOptions(
    "options",
    options,
    OPTIONS
  )
  if (checkString("name", name) === "") throw invalid("name", "it is empty")
  if (typeof codec?.decode !== "function") throw invalid("codec", `expected a Codec, got ${kindOf(codec)}`)
  if (typeof lookup !== "function") throw invalid("lookup", `expected a function, got ${kindOf(lookup)}`)
  return {
    ttl: checkDuration("ttl", ttl),
    staleFor: checkDuration("staleFor", staleFor),
    lockFor: checkInteger("lockFor, in milliseconds", Math.ceil(checkDuration("lockFor", lockFor)), 1, 600_000),
    concurrency: checkInteger("concurrency", concurrency, 1, Number.MAX_SAFE_INTEGER)
  }
}

/** Builds a cache on the `Memcached` service. Bad options fail with `InvalidArgument`. */
export const make = <A, E = never, R = never>(
  options: Options<A, E, R>
): Effect.Effect<MemcachedCache<A, E>, InvalidArgument, Memcached | R> =>
  Effect.gen(function*() {
    const { concurrency, lockFor, staleFor, ttl } = yield* checked(() => checkSettings(options))
    const { codec, lookup, name } = options
    const context = yield* Effect.context<Memcached | R>()
    const client = Context.get(context, Memcached)
    const entries = new Entries(client, codec, ttl, staleFor)
    const reader = new ReadThrough(
      name,
      entries,
      (key) => withFallback(Effect.suspend(() => lookup(key)), context),
      lockFor
    )

    const write = <E2>(key: string, f: (slot: string) => Effect.Effect<void, E2>) =>
      Effect.flatMap(checked(() => checkString("key", key)), () => {
        reader.flights.forget(key)
        return f(slotOf(name, key))
      })

    return {
      get: (key) => reader.get(key),
      getMany: (keys) => reader.getMany(keys, concurrency),
      set: (key, value) =>
        write(
          key,
          (slot) =>
            Effect.tapError(
              entries.store(slot, value),
              (error) => "sent" in error ? Effect.void : Effect.ignore(entries.remove(slot))
            )
        ),
      invalidate: (key) => write(key, (slot) => entries.remove(slot))
    }
  })

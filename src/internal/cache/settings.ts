/** Validates the options of `MemcachedCache.make`, and fills in their defaults. */
import * as Effect from "effect/Effect"
import type { Ttl } from "../../Item.js"
import { type EagerCodec, eagerOf } from "../codec/eagerCodec.js"
import { parserOf } from "../codec/schema/adapter.js"
import type { Codec } from "../codec/types.js"
import type { SchemaOf } from "../effect/types.js"
import { checkDuration, checkFunction, checkInteger, checkOptions, checkString, invalid } from "../input/check.js"
import { checkChoice } from "../input/options/common.js"
import { kindOf } from "../input/quote.js"
import type { View } from "../service/view.js"
import { type Entry, entryView } from "./entry/entry.js"
import { bySchema, byString, type KeySerializer } from "./key/serializer.js"
import { inTransaction } from "./transactions.js"

/** The options of `MemcachedCache.make`, which documents them. */
export interface CacheOptions<K, A, E, R> {
  readonly name: string
  readonly codec: Codec<A>
  readonly ttl: Ttl | ((value: A, key: K) => Ttl)
  readonly lookup: (key: K) => Effect.Effect<A, E, R>
  readonly lookupMany?: ((keys: ReadonlyArray<K>) => Effect.Effect<Iterable<readonly [K, A]>, E, R>) | undefined
  readonly key?: SchemaOf<K, unknown> | undefined
  readonly version?: number | string | undefined
  readonly tags?: ((key: K) => Iterable<string>) | undefined
  readonly staleFor?: Ttl | undefined
  readonly staleIfError?: Ttl | undefined
  readonly retryAfter?: Ttl | undefined
  readonly refresh?: string | undefined
  readonly local?: { readonly capacity: number; readonly ttl: Ttl } | undefined
  readonly lockFor?: Ttl | undefined
  readonly concurrency?: number | undefined
  readonly maxValueSize?: number | undefined
  readonly isolated?: Effect.Effect<boolean> | undefined
}

/** A cache's validated options. Times are in milliseconds. */
export interface Settings<K, A, E> {
  readonly name: string
  readonly codec: EagerCodec<A>
  readonly view: View<Entry>
  readonly serializeKey: KeySerializer<K>
  /** Throws `InvalidArgument`. */
  readonly ttlOf: (value: A, key: K) => number
  readonly lookup: (key: K) => Effect.Effect<A, E, unknown>
  readonly lookupMany: CacheOptions<K, A, E, unknown>["lookupMany"]
  readonly version: string | undefined
  readonly tags: CacheOptions<K, A, E, unknown>["tags"]
  readonly staleFor: number
  readonly staleIfError: number
  readonly retryAfter: number
  /** For how long after its `ttl` a value may still be served stale. */
  readonly keepFor: number
  readonly background: boolean
  readonly local: { readonly capacity: number; readonly ttl: number } | undefined
  readonly lockFor: number
  readonly concurrency: number
  /** 0 if no value is split into chunks. */
  readonly maxValueSize: number
  readonly isolated: Effect.Effect<boolean>
}

const OPTIONS = new Set([
  ...["name", "codec", "ttl", "lookup", "lookupMany", "key", "version", "tags", "staleFor", "staleIfError"],
  ...["retryAfter", "refresh", "local", "lockFor", "concurrency", "isolated", "maxValueSize"]
])

const checkTtl = <K, A>(ttl: CacheOptions<K, A, unknown, unknown>["ttl"] | undefined): (value: A, key: K) => number => {
  if (typeof ttl === "function") return (value, key) => checkDuration("ttl", ttl(value, key))
  const millis = checkDuration("ttl", ttl)
  return () => millis
}

const checkKeySchema = <K>(schema: SchemaOf<K, unknown> | undefined): KeySerializer<K> => {
  if (schema === undefined) return byString
  const parser = parserOf(schema)
  if (parser === undefined) throw invalid("key", "expected a Schema of this major of Effect")
  return bySchema(parser)
}

const checkVersion = (version: unknown): string | undefined => {
  if (version === undefined) return undefined
  if (typeof version === "string" || Number.isFinite(version)) return String(version)
  throw invalid("version", `expected a string or a finite number, got ${kindOf(version)}`)
}

const checkLocal = (local: { readonly capacity: number; readonly ttl: Ttl }) => {
  const { capacity, ttl } = checkOptions("local", local, new Set(["capacity", "ttl"]))
  // A `Map` holds at most 2^24 entries.
  return { capacity: checkInteger("local.capacity", capacity, 1, 10_000_000), ttl: checkDuration("local.ttl", ttl) }
}

/** Throws `InvalidArgument`. */
export const checkSettings = <K, A, E, R>(given: CacheOptions<K, A, E, R>): Settings<K, A, E> => {
  const options = checkOptions("options", given, OPTIONS)
  const { codec, concurrency = 16, local, lockFor = "10 seconds", lookupMany, refresh = "caller" } = options
  const name = checkString("name", options.name)
  if (name === "") throw invalid("name", "it is empty")
  if (typeof codec?.decode !== "function") throw invalid("codec", `expected a Codec, got ${kindOf(codec)}`)
  const orZero = (option: "staleFor" | "staleIfError" | "retryAfter"): number =>
    options[option] === undefined ? 0 : checkDuration(option, options[option])
  const [staleFor, staleIfError] = [orZero("staleFor"), orZero("staleIfError")]
  const { isolated = inTransaction, maxValueSize, tags } = options
  if (!Effect.isEffect(isolated)) {
    throw invalid("isolated", `expected an Effect of a boolean, got ${kindOf(isolated)}`)
  }
  const eagerCodec = eagerOf(codec)
  return {
    name,
    codec: eagerCodec,
    view: entryView(eagerCodec),
    isolated,
    serializeKey: checkKeySchema(options.key),
    ttlOf: checkTtl(options.ttl),
    lookup: checkFunction("lookup", options.lookup),
    lookupMany: lookupMany === undefined ? undefined : checkFunction("lookupMany", lookupMany),
    version: checkVersion(options.version),
    tags: tags === undefined ? undefined : checkFunction("tags", tags),
    staleFor,
    staleIfError,
    retryAfter: orZero("retryAfter"),
    keepFor: Math.max(staleFor, staleIfError),
    background: checkChoice("refresh", refresh, ["caller", "background"]) === "background",
    local: local === undefined ? undefined : checkLocal(local),
    lockFor: checkInteger("lockFor, in milliseconds", Math.ceil(checkDuration("lockFor", lockFor)), 1, 600_000),
    maxValueSize: maxValueSize === undefined ? 0 : checkInteger("maxValueSize", maxValueSize, 1, 2 ** 30),
    concurrency: checkInteger("concurrency", concurrency, 1, Number.MAX_SAFE_INTEGER)
  }
}

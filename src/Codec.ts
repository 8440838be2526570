/** Typed values: a codec turns one into bytes and flags and back, and `get` and `set` here store one with it. */
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import { isUint8Array } from "node:util/types"
import { compress, type CompressionOptions } from "./internal/codec/compressed.js"
import { COMPRESSED } from "./internal/codec/flags.js"
import { jsonCodec } from "./internal/codec/json.js"
import { fromSteps, textIn } from "./internal/codec/steps.js"
import type { Codec, Stored } from "./internal/codec/types.js"
import { checked, checkInteger, checkOptions, checkValue } from "./internal/input/check.js"
import { kindOf } from "./internal/input/quote.js"
import { applying, update } from "./internal/service/update.js"
import type { ExpiryOptions, KeyOptions, ReadManyOptions, StoreOptions, Value } from "./Item.js"
import { Memcached } from "./Memcached.js"
import type { DecodeError, Exists, KeyedError, StoreError } from "./MemcachedError.js"

export type { CompressionOptions } from "./internal/codec/compressed.js"
export type { Codec, Encoded, Stored } from "./internal/codec/types.js"

const EXPIRY = new Set(["ttl", "expiresAt", "groupKey"])
const STORING = new Set([...EXPIRY, "noreply"])

const verified = <A>({ decode, encode }: Codec<A>): Codec<A> => ({
  decode,
  encode: (value) =>
    Effect.flatMap(
      encode(value),
      ({ flags, value }) =>
        checked(() => ({ value: checkValue(value), flags: checkInteger("flags", flags, 0, 0xffffffff) }))
    )
})

/**
 * A codec from two plain functions. What `encode` throws becomes an `InvalidArgument`, and what `decode` throws a
 * `DecodeError`. Flag bits 8 to 15 are reserved for this library.
 */
export const make = <A>(functions: {
  readonly encode: (value: A) => { readonly value: Value; readonly flags?: number }
  readonly decode: (stored: Stored) => A
}): Codec<A> =>
  verified(fromSteps(
    (value) => Effect.map(Effect.sync(() => functions.encode(value)), ({ flags = 0, value }) => ({ value, flags })),
    (stored) => Effect.sync(() => functions.decode(stored))
  ))

/** Text as UTF-8. It refuses an item whose flags mark another client's serialiser or compression. */
export const string: Codec<string> = verified(fromSteps(
  (value) =>
    typeof value === "string"
      ? Effect.succeed({ value, flags: 0 })
      : Effect.fail(`it is ${kindOf(value)}, not a string`),
  textIn
))

/** Bytes as they are, whoever wrote them. */
export const bytes: Codec<Uint8Array> = fromSteps(
  (value) =>
    isUint8Array(value) ? Effect.succeed({ value, flags: 0 }) : Effect.fail(`it is ${kindOf(value)}, not bytes`),
  ({ flags, value }) =>
    flags & COMPRESSED ? Effect.fail("it is compressed, so it needs Codec.compressed") : Effect.succeed(value)
)

/**
 * A schema's values as plain JSON, which also reads the JSON that PHP's and Python's clients store. For a schema of
 * the `@effect/schema` package, use `effect-memcached/StandaloneSchema`.
 */
export const json = <A, I>(schema: Schema.Schema<A, I>): Codec<A> =>
  jsonCodec({
    genuine: Schema.isSchema(schema),
    encode: (value) => Schema.encode(schema)(value),
    decode: (json) => Schema.decodeUnknown(schema)(json),
    issuesOf: ParseResult.ArrayFormatter.formatError
  })

/** Compresses what a codec encodes, where that is large and gets smaller. It still reads uncompressed items. */
export const compressed = <A>(codec: Codec<A>, options?: CompressionOptions): Codec<A> => compress(codec, options)

/** Reads a typed value. Fails with `DecodeError` if the item is not in the codec's format. */
export const get = <A>(
  codec: Codec<A>,
  key: string,
  options?: KeyOptions
): Effect.Effect<Option.Option<A>, DecodeError | KeyedError, Memcached> =>
  Effect.flatMap(Memcached.gets(key, options), Effect.transposeMapOption((item) => codec.decode(key, item)))

/** Reads many typed values, and gives the hits. Fails with `DecodeError` if one is not in the codec's format. */
export const getMany = <A>(
  codec: Codec<A>,
  keys: Iterable<string>,
  options?: ReadManyOptions
): Effect.Effect<ReadonlyMap<string, A>, DecodeError | KeyedError, Memcached> =>
  Memcached.getsMany(keys, options).pipe(
    Effect.flatMap(Effect.forEach(([key, item]) => Effect.map(codec.decode(key, item), (a) => [key, a] as const))),
    Effect.map((entries) => new Map(entries))
  )

/** Stores a typed value. Fails with `InvalidArgument` if the codec cannot encode it. */
export const set = <A>(
  codec: Codec<A>,
  key: string,
  value: NoInfer<A>,
  options?: Omit<StoreOptions, "flags">
): Effect.Effect<void, StoreError, Memcached> =>
  Effect.gen(function*() {
    const how = yield* checked(() => checkOptions("options", options, STORING))
    const encoded = yield* codec.encode(value)
    yield* Memcached.set(key, encoded.value, { ...how, flags: encoded.flags })
  })

/** As `Memcached.modify`, for a typed value. Fails with `Exists` once it gives up, and with `DecodeError`. */
export const modify = <A>(
  codec: Codec<A>,
  key: string,
  f: (old: Option.Option<A>) => NoInfer<A>,
  options?: ExpiryOptions
): Effect.Effect<A, Exists | DecodeError | StoreError, Memcached> =>
  Effect.flatMap(
    checked(() => checkOptions("options", options, EXPIRY)),
    (how) =>
      update(Memcached, key, (old) =>
        Effect.gen(function*() {
          const result = yield* applying(f, yield* Effect.transposeMapOption(old, (item) => codec.decode(key, item)))
          return { result, store: yield* codec.encode(result) }
        }), how)
  )

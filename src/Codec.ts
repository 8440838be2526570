/** Typed values: codecs that serialize a value to bytes and flags, and typed forms of the operations. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { isUint8Array } from "node:util/types"
import { compress } from "./internal/codec/compressed.js"
import { eagerOf, fromSteps, unusable, withOutputCheck } from "./internal/codec/eagerCodec.js"
import { COMPRESSED, unknownFormatReason } from "./internal/codec/flags.js"
import { foreignCodec } from "./internal/codec/foreign/codec.js"
import { phpDialect } from "./internal/codec/foreign/php.js"
import { pythonDialect } from "./internal/codec/foreign/python.js"
import { jsonCodec } from "./internal/codec/jsonCodec.js"
import { readMany, readOne, readWithToken } from "./internal/codec/read.js"
import { NO_SCHEMA, parserOf } from "./internal/codec/schema/adapter.js"
import type { Parser } from "./internal/codec/schema/parser.js"
import { textCodec } from "./internal/codec/text.js"
import type { Codec, CompressionOptions, Stored } from "./internal/codec/types.js"
import { EXPIRY_OPTIONS, writeMany, writeOne } from "./internal/codec/write.js"
import { flatMapEager } from "./internal/effect/eager.js"
import type { SchemaOf } from "./internal/effect/types.js"
import { checked, checkOptions } from "./internal/input/check.js"
import { kindOf } from "./internal/input/quote.js"
import { applyToItem } from "./internal/service/modify/modify.js"
import { update } from "./internal/service/modify/update.js"
import { contextPrimitives } from "./internal/service/tag.js"
import type { ExpiryOptions, KeyOptions, ReadManyOptions, StoreOptions, Value } from "./Item.js"
import type { Memcached } from "./Memcached.js"
import type { DecodeError, Exists, KeyedError, NotFound, NotStored, StoreError } from "./MemcachedError.js"

export type { Codec, CompressionOptions, Encoded, Stored } from "./internal/codec/types.js"

/**
 * Creates a codec from two functions. An exception in `encode` becomes an `InvalidArgument`, and one in `decode` a
 * `DecodeError`. Flag bits 8 to 15 are reserved for this library.
 */
export const make = <A>(functions: {
  readonly encode: (value: A) => { readonly value: Value; readonly flags?: number }
  readonly decode: (stored: Stored) => A
}): Codec<A> =>
  withOutputCheck(fromSteps(
    (given) => {
      const { flags = 0, value } = functions.encode(given)
      return Effect.succeed({ value, flags })
    },
    (stored) => Effect.succeed(functions.decode(stored as Stored))
  ))

/** UTF-8 text. It rejects an item whose flags indicate another client's serializer or compression. */
export const string: Codec<string> = withOutputCheck(textCodec(
  (value) => typeof value === "string" ? Effect.succeed(value) : Effect.fail(`it is ${kindOf(value)}, not a string`),
  Effect.succeed
))

/** The raw bytes. It does not undo another client's escaping or compression. */
export const bytes: Codec<Uint8Array> = fromSteps(
  (value, replacing) =>
    isUint8Array(value)
      ? Effect.succeed({ value, flags: replacing?.flags ?? 0 })
      : Effect.fail(`it is ${kindOf(value)}, not bytes`),
  ({ flags, value }) =>
    flags & COMPRESSED ? Effect.fail(unknownFormatReason(flags)) : Effect.succeed(value as Uint8Array)
)

const withParser = <A, I>(schema: SchemaOf<A, I>, make: (parser: Parser<A>) => Codec<A>): Codec<A> => {
  const parser = parserOf(schema)
  return parser === undefined ? unusable(NO_SCHEMA) : make(parser)
}

/**
 * Stores a schema's values as JSON, and rejects a value that would not round-trip. For a schema of the `@effect/schema`
 * package, use `effect-memcached/StandaloneSchema`.
 */
export const json = <A, I>(schema: SchemaOf<A, I>): Codec<A> => withParser(schema, jsonCodec)

/**
 * Stores a schema's values in the format of PHP's `memcached` extension: strings, integers, floats and booleans
 * natively, and the rest as JSON. It reads FastLZ and zlib, and writes zlib from 2000 bytes.
 */
export const php = <A, I>(schema: SchemaOf<A, I>, options?: CompressionOptions): Codec<A> =>
  withParser(schema, (parser) => foreignCodec(phpDialect, parser, options))

/**
 * Stores a schema's values in the format of pylibmc and pymemcache: text, bytes, integers, floats and booleans
 * natively, and the rest as a JSON string. It reads zlib, and writes it only with a `threshold`.
 */
export const python = <A, I>(schema: SchemaOf<A, I>, options?: CompressionOptions): Codec<A> =>
  withParser(schema, (parser) => foreignCodec(pythonDialect, parser, options))

/** Compresses a codec's output with zlib, if it is large and shrinks. It still reads uncompressed items. */
export const compressed = <A>(codec: Codec<A>, options?: CompressionOptions): Codec<A> => compress(codec, options)

/** Reads a typed value. Fails with `DecodeError` if the item is not in the codec's format. */
export const get = <A>(
  codec: Codec<A>,
  key: string,
  options?: KeyOptions
): Effect.Effect<Option.Option<A>, DecodeError | KeyedError, Memcached> => readOne(codec, key, "Gets", options)

/** Like `get`, with the item's token for `cas`. */
export const gets = <A>(
  codec: Codec<A>,
  key: string,
  options?: KeyOptions
): Effect.Effect<Option.Option<{ readonly value: A; readonly cas: bigint }>, DecodeError | KeyedError, Memcached> =>
  readWithToken(codec, key, options)

/** Like `get`, and sets the item's expiry. With neither `ttl` nor `expiresAt`, it never expires. */
export const getAndTouch = <A>(
  codec: Codec<A>,
  key: string,
  options: ExpiryOptions
): Effect.Effect<Option.Option<A>, DecodeError | KeyedError, Memcached> => readOne(codec, key, "GetAndTouch", options)

/** Reads many typed values, and returns the hits. Fails with `DecodeError` if one is not in the codec's format. */
export const getMany = <A>(
  codec: Codec<A>,
  keys: Iterable<string>,
  options?: ReadManyOptions
): Effect.Effect<ReadonlyMap<string, A>, DecodeError | KeyedError, Memcached> => readMany(codec, keys, options)

/** Stores a typed value. Fails with `InvalidArgument` if the codec cannot encode it. */
export const set = <A>(
  codec: Codec<A>,
  key: string,
  value: NoInfer<A>,
  options?: Omit<StoreOptions, "flags">
): Effect.Effect<void, StoreError, Memcached> => writeOne(codec, { _tag: "Set", key }, value, options)

/** Stores a typed value if the key is absent. Otherwise fails with `NotStored`. */
export const add = <A>(
  codec: Codec<A>,
  key: string,
  value: NoInfer<A>,
  options?: Omit<StoreOptions, "flags">
): Effect.Effect<void, NotStored | StoreError, Memcached> => writeOne(codec, { _tag: "Add", key }, value, options)

/** Stores a typed value if the key is present. Otherwise fails with `NotStored`. */
export const replace = <A>(
  codec: Codec<A>,
  key: string,
  value: NoInfer<A>,
  options?: Omit<StoreOptions, "flags">
): Effect.Effect<void, NotStored | StoreError, Memcached> => writeOne(codec, { _tag: "Replace", key }, value, options)

/**
 * Compare-and-swap: stores a typed value if the item still has the token from `gets`. Fails with `Exists` if it has
 * changed, and with `NotFound` if it is gone.
 */
export const cas = <A>(
  codec: Codec<A>,
  key: string,
  value: NoInfer<A>,
  token: bigint,
  options?: Omit<StoreOptions, "flags">
): Effect.Effect<void, Exists | NotFound | StoreError, Memcached> =>
  writeOne(codec, { _tag: "Cas", key, token }, value, options)

/**
 * Stores pairs, a `Map` or a plain object of typed values in one round trip. A repeated key keeps its last value. A bad
 * entry fails the call, naming its key, before anything is sent. If one server fails, the others still store.
 *
 * If a key is repeated or the entries encode to different flags, interceptors and telemetry see an empty `SetMany`,
 * which only validates, and then one for each value of the flags. That validation sees the entries before any
 * interceptor rewrites them, and is skipped if one rebuilds the command without `...command`. Each `SetMany` is still
 * validated.
 */
export const setMany = <A>(
  codec: Codec<A>,
  entries: Iterable<readonly [key: string, value: NoInfer<A>]> | Readonly<Record<string, NoInfer<A>>>,
  options?: Omit<StoreOptions, "flags">
): Effect.Effect<void, StoreError, Memcached> => writeMany(codec, entries, options)

/**
 * Like `Memcached.modify`, for a typed value. Another client's item keeps its flags and types. Each record in it keeps
 * the fields outside the schema while its identity, such as its `id`, is unchanged and unambiguous. Fails with `Exists`
 * after 64 conflicts, and with `DecodeError`.
 */
export const modify = <A>(
  codec: Codec<A>,
  key: string,
  f: (old: Option.Option<A>) => NoInfer<A>,
  options?: ExpiryOptions
): Effect.Effect<A, Exists | DecodeError | StoreError, Memcached> =>
  Effect.flatMap(
    checked(() => checkOptions("options", options, EXPIRY_OPTIONS)),
    (checkedOptions) => {
      const eager = eagerOf(codec)
      const change = (old: Option.Option<Stored>) =>
        flatMapEager(
          applyToItem(f, old, (item) => eager.read(key, item)),
          (result) => Effect.map(eager.write(result, Option.getOrUndefined(old)), (store) => ({ result, store }))
        )
      return contextPrimitives.withExecute((execute) => update(execute, key, change, checkedOptions))
    }
  )

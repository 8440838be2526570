/** Typed values: a codec turns one into bytes and flags and back, and `get` and `set` here store one with it. */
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
 * A codec from two plain functions. What `encode` throws becomes an `InvalidArgument`, and what `decode` throws a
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

/** Text as UTF-8. It refuses an item whose flags mark another client's serialiser or compression. */
export const string: Codec<string> = withOutputCheck(textCodec(
  (value) => typeof value === "string" ? Effect.succeed(value) : Effect.fail(`it is ${kindOf(value)}, not a string`),
  Effect.succeed
))

/** The stored bytes as they are. It undoes no other client's escaping or compression. */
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
 * A schema's values as plain JSON. It refuses a value that would not be read back equal. For a schema of the
 * `@effect/schema` package, use `effect-memcached/StandaloneSchema`.
 */
export const json = <A, I>(schema: SchemaOf<A, I>): Codec<A> => withParser(schema, jsonCodec)

/**
 * A schema's values as PHP's `memcached` extension stores them: strings, integers, floats and booleans as themselves,
 * and all else as JSON. It reads FastLZ and zlib, and writes zlib from 2000 bytes on.
 */
export const php = <A, I>(schema: SchemaOf<A, I>, options?: CompressionOptions): Codec<A> =>
  withParser(schema, (parser) => foreignCodec(phpDialect, parser, options))

/**
 * A schema's values as pylibmc and pymemcache store them: text, bytes, integers, floats and booleans as themselves,
 * and all else as a text of JSON. It reads zlib, and writes it only if given a `threshold`.
 */
export const python = <A, I>(schema: SchemaOf<A, I>, options?: CompressionOptions): Codec<A> =>
  withParser(schema, (parser) => foreignCodec(pythonDialect, parser, options))

/** Compresses what a codec encodes, where that is large and gets smaller. It still reads uncompressed items. */
export const compressed = <A>(codec: Codec<A>, options?: CompressionOptions): Codec<A> => compress(codec, options)

/** Reads a typed value. Fails with `DecodeError` if the item is not in the codec's format. */
export const get = <A>(
  codec: Codec<A>,
  key: string,
  options?: KeyOptions
): Effect.Effect<Option.Option<A>, DecodeError | KeyedError, Memcached> => readOne(codec, key, "Gets", options)

/** As `get`, with the item's token for `cas`. */
export const gets = <A>(
  codec: Codec<A>,
  key: string,
  options?: KeyOptions
): Effect.Effect<Option.Option<{ readonly value: A; readonly cas: bigint }>, DecodeError | KeyedError, Memcached> =>
  readWithToken(codec, key, options)

/** As `get`, and gives the item a new expiry. With neither `ttl` nor `expiresAt`, it then never expires. */
export const getAndTouch = <A>(
  codec: Codec<A>,
  key: string,
  options: ExpiryOptions
): Effect.Effect<Option.Option<A>, DecodeError | KeyedError, Memcached> => readOne(codec, key, "GetAndTouch", options)

/** Reads many typed values, and gives the hits. Fails with `DecodeError` if one is not in the codec's format. */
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

/** As `set`, under a new key. Fails with `NotStored` if the key holds an item. */
export const add = <A>(
  codec: Codec<A>,
  key: string,
  value: NoInfer<A>,
  options?: Omit<StoreOptions, "flags">
): Effect.Effect<void, NotStored | StoreError, Memcached> => writeOne(codec, { _tag: "Add", key }, value, options)

/** As `set`, over an old value. Fails with `NotStored` if the key holds no item. */
export const replace = <A>(
  codec: Codec<A>,
  key: string,
  value: NoInfer<A>,
  options?: Omit<StoreOptions, "flags">
): Effect.Effect<void, NotStored | StoreError, Memcached> => writeOne(codec, { _tag: "Replace", key }, value, options)

/**
 * As `set`, if the item still has the token that `gets` gave. Fails with `Exists` if it has changed, and with
 * `NotFound` if it is gone.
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
 * Stores many typed values in one round trip. A repeated key keeps its last value. One bad entry fails it before any
 * is sent; if one server fails, the others still store.
 */
export const setMany = <A>(
  codec: Codec<A>,
  entries: Iterable<readonly [key: string, value: NoInfer<A>]> | Readonly<Record<string, NoInfer<A>>>,
  options?: Omit<StoreOptions, "flags">
): Effect.Effect<void, StoreError, Memcached> => writeMany(codec, entries, options)

/**
 * As `Memcached.modify`, for a typed value. Another client's item keeps its flags and its types. A record in it keeps
 * the fields that the schema does not know while its identity, such as its `id`, is unchanged; if the match is
 * ambiguous they are dropped. Fails with `Exists` once it gives up, and with `DecodeError`.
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

/** The public types of `Codec`, kept here so that internal modules can import them without a cycle. */
import type * as Effect from "effect/Effect"
import type { Value } from "../../Item.js"
import type { DecodeError, InvalidArgument } from "../../MemcachedError.js"

/** A value and its flags, to be stored. */
export interface Encoded {
  readonly value: Value
  readonly flags: number
}

/** A value and its flags, as read. An `Item` is one. */
export interface Stored {
  readonly value: Uint8Array
  readonly flags: number
}

/** Turns a typed value into bytes and flags, and back. */
export interface Codec<A> {
  /** Fails with `InvalidArgument` for a value that could not be read back. */
  readonly encode: (value: A) => Effect.Effect<Encoded, InvalidArgument>
  /** Fails with a `DecodeError` that names the key. */
  readonly decode: (key: string, stored: Stored) => Effect.Effect<A, DecodeError>
}

/** The options of the codecs that compress. */
export interface CompressionOptions {
  /** Smaller values stay uncompressed. Default: 1024; 2000 for PHP, and no compression for Python. */
  readonly threshold?: number | undefined
  /** The limit on a value's uncompressed size in bytes, when storing and when inflating. Default: 32 MiB. */
  readonly maxSize?: number | undefined
  /** zlib's level, from 1 (fastest) to 9 (smallest). Default: 6. */
  readonly level?: number | undefined
}

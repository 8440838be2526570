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

/** The core of `Codec.php` and `Codec.python`. The schema decides a value's type, and a `Dialect` its format. */
import * as Effect from "effect/Effect"
import { isUint8Array } from "node:util/types"
import { catchAll } from "../../effect/core.js"
import { flatMapEager, isReady } from "../../effect/eager.js"
import { asBuffer, bytesOf, textOf } from "../../engine/protocol/bytes.js"
import { describeThrown } from "../../input/quote.js"
import { fromSteps, type Payload, unusable } from "../eagerCodec.js"
import { checkReadBack } from "../json/lossless.js"
import type { Language } from "../language.js"
import type { Parser } from "../schema/parser.js"
import { accepts } from "../schema/shape.js"
import type { Codec, CompressionOptions, Encoded, Stored } from "../types.js"
import { checkCompression, type Compression, deflate } from "../zlib.js"
import {
  type Decoded,
  decodeScalar,
  isStructure,
  type Scalar,
  scalarOf,
  scalarOfSameType,
  structureOf
} from "./scalar.js"

/** The item that a `modify` replaces: its flags, and the type that it was decoded as. */
interface Replaced {
  readonly flags: number
  readonly type: Scalar["type"]
}

/** How one language's clients store values. */
export interface Dialect {
  readonly language: Language
  /** The default size, in bytes, from which values are compressed. */
  readonly threshold: number
  /** Throws for a value that the language cannot hold. */
  write(scalar: Scalar, replaced: Replaced | undefined): Encoded
  isCompressed(flags: number): boolean
  /** Builds the item for a zlib stream. `size` is the uncompressed size. */
  compressed(plain: Encoded, size: number, stream: Uint8Array): Encoded
  /** Returns every interpretation of the item, the likeliest first. */
  read(bytes: Uint8Array, flags: number, maxSize: number): Effect.Effect<ReadonlyArray<Scalar>, string>
}

/** Reads bytes as a decimal integer. */
export const parseInteger = (bytes: Uint8Array): Effect.Effect<ReadonlyArray<Scalar>, string> => {
  // The server pads a counter with spaces when it gets shorter.
  const [, value] = /^(-?\d{1,4300}) *$/.exec(asBuffer(bytes).toString("latin1")) ?? []
  return value === undefined
    ? Effect.fail("it is not the integer that its flags promise")
    : Effect.succeed([{ type: "integer", value }])
}

/** Interprets bytes as each of these types. The result is empty unless the bytes are UTF-8. */
export const textAs = (bytes: Uint8Array, ...types: Array<"text" | "json" | "structure">): Array<Scalar> => {
  const value = textOf(asBuffer(bytes))
  return value === undefined ? [] : types.map((type) => ({ type, value }))
}

/** Builds a codec that stores a schema's values in a dialect. */
export const foreignCodec = <A>(
  dialect: Dialect,
  parser: Parser<A>,
  options: CompressionOptions | undefined
): Codec<A> => {
  let settings: Compression
  try {
    settings = checkCompression(options, dialect.threshold)
  } catch (thrown) {
    return unusable(describeThrown(thrown))
  }
  const decodeFirst = ([scalar, ...others]: ReadonlyArray<Scalar>): Effect.Effect<Decoded<A>, string> => {
    if (scalar === undefined) return Effect.fail("it is not UTF-8 text")
    const decoded = flatMapEager(
      decodeScalar(parser, scalar, dialect.language),
      (value) => Effect.succeed({ scalar, value })
    )
    if (isReady(decoded) || others.length === 0) return decoded
    return catchAll(decoded, (reason) =>
      // Reports the most relevant error: that of JSON, the last interpretation, for a list or a record, and else the
      // first.
      accepts(parser.shape(), "list", "record")
        ? decodeFirst(others)
        : Effect.mapError(decodeFirst(others), () => reason))
  }
  const decodeItem = ({ flags, value }: Payload): Effect.Effect<Decoded<A>, string> =>
    flatMapEager(
      dialect.read(typeof value === "string" ? new TextEncoder().encode(value) : value, flags, settings.maxSize),
      decodeFirst
    )
  const read = (payload: Payload): Effect.Effect<A, string> =>
    flatMapEager(decodeItem(payload), ({ value }) => Effect.succeed(value))
  const toItem = (
    value: A,
    scalar: Effect.Effect<Scalar, string>,
    replaced?: Replaced
  ): Effect.Effect<Encoded, string> =>
    Effect.gen(function*() {
      const plain = dialect.write(yield* scalar, replaced)
      yield* checkReadBack(value, plain, read(plain))
      const bytes = bytesOf(plain.value)
      // A value that the other client has compressed may exceed the item size limit without compression.
      const mustCompress = settings.threshold === Infinity && replaced !== undefined
        && dialect.isCompressed(replaced.flags)
      const stream = yield* deflate(bytes, mustCompress ? { ...settings, threshold: 0 } : settings)
      return stream === undefined ? plain : dialect.compressed(plain, bytes.length, stream)
    })
  const encodeNew = (value: A, json: unknown, replaced?: Replaced): Effect.Effect<Encoded, string> => {
    const stored = toItem(value, scalarOf(parser, value, json), replaced)
    // In a union, a string member may match the raw bytes on the way back. It cannot match their list of numbers.
    return isUint8Array(value) && Array.isArray(json)
      ? catchAll(stored, () => toItem(value, structureOf(json), replaced))
      : stored
  }
  const encodeReplacement = (value: A, json: unknown, item: Stored): Effect.Effect<Encoded, string> =>
    Effect.gen(function*() {
      const old = yield* decodeItem(item)
      if (typeof json === "string" || typeof json === "number") {
        const before = yield* catchAll(parser.encode(old.value), () => Effect.succeed(undefined))
        if (Object.is(before, json)) return { value: item.value, flags: item.flags }
      }
      const replaced = { flags: item.flags, type: old.scalar.type }
      const asNew = Effect.suspend(() => encodeNew(value, json, replaced))
      const sameType = scalarOfSameType(parser, old, value, json, dialect.language)
      if (sameType === undefined) return yield* asNew
      const kept = toItem(value, sameType, replaced)
      // In a union, the new value may belong to a member that the old type cannot hold.
      return yield* isStructure(value, json) ? kept : catchAll(kept, () => asNew)
    })
  return fromSteps(
    (value, item) =>
      flatMapEager(
        parser.encode(value),
        (json) => item === undefined ? encodeNew(value, json) : encodeReplacement(value, json, item)
      ),
    read
  )
}

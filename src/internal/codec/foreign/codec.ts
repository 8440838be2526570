/** What the codecs for other languages share: a schema decides the type, and a dialect how it is stored. */
import * as Effect from "effect/Effect"
import { isUint8Array } from "node:util/types"
import { catchAll } from "../../effect/core.js"
import { flatMapEager, isReady } from "../../effect/eager.js"
import { asBuffer, bytesOf, textOf } from "../../engine/protocol/bytes.js"
import { describeThrown } from "../../input/quote.js"
import { fromSteps, type Payload } from "../eagerCodec.js"
import { checkReadBack, unusable } from "../json.js"
import type { Language } from "../language.js"
import type { Parser } from "../parser.js"
import { accepts } from "../schema/shape.js"
import type { Codec, CompressionOptions, Encoded, Stored } from "../types.js"
import { checkCompression, type Compression, deflate } from "../zlib.js"
import { decodeScalar, isStructure, type Reading, type Scalar, scalarLike, scalarOf, structureOf } from "./scalar.js"

/** The item that a value was made from: its flags, and the type that it was read as. */
export interface Replaced {
  readonly flags: number
  readonly type: Scalar["type"]
}

/** How one language's clients store values. */
export interface Dialect {
  readonly language: Language
  /** From how many bytes on they compress, unless told otherwise. */
  readonly threshold: number
  /** Throws for a value that the language cannot hold. */
  write(scalar: Scalar, was: Replaced | undefined): Encoded
  isPacked(flags: number): boolean
  /** The item for a value's zlib stream. */
  packed(plain: Encoded, size: number, stream: Uint8Array): Encoded
  /** Every meaning that the item may have, the likeliest first. */
  read(bytes: Uint8Array, flags: number, maxSize: number): Effect.Effect<ReadonlyArray<Scalar>, string>
}

/** The integer in some bytes. */
export const integerIn = (bytes: Uint8Array): Effect.Effect<ReadonlyArray<Scalar>, string> => {
  // The server pads a counter that has got shorter with spaces.
  const [, value] = /^(-?\d{1,4300}) *$/.exec(asBuffer(bytes).toString("latin1")) ?? []
  return value === undefined
    ? Effect.fail("it is not the integer that its flags promise")
    : Effect.succeed([{ type: "integer", value }])
}

/** The text in some bytes as each of these types, if they are UTF-8. */
export const textAs = (bytes: Uint8Array, ...types: Array<"text" | "json" | "structure">): Array<Scalar> => {
  const value = textOf(asBuffer(bytes))
  return value === undefined ? [] : types.map((type) => ({ type, value }))
}

/** A codec for a schema's values as that language stores them. */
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
  const firstFit = ([scalar, ...others]: ReadonlyArray<Scalar>): Effect.Effect<Reading<A>, string> => {
    if (scalar === undefined) return Effect.fail("it is not UTF-8 text")
    const reading = flatMapEager(
      decodeScalar(parser, scalar, dialect.language),
      (value) => Effect.succeed({ scalar, value })
    )
    if (isReady(reading) || others.length === 0) return reading
    return catchAll(reading, (reason) =>
      // JSON is the last meaning, and the one that a schema for a structure is about.
      accepts(parser.shape(), "list", "record") ? firstFit(others) : Effect.mapError(firstFit(others), () => reason))
  }
  const open = ({ flags, value }: Payload): Effect.Effect<Reading<A>, string> =>
    flatMapEager(
      dialect.read(typeof value === "string" ? new TextEncoder().encode(value) : value, flags, settings.maxSize),
      firstFit
    )
  const read = (payload: Payload): Effect.Effect<A, string> =>
    flatMapEager(open(payload), ({ value }) => Effect.succeed(value))
  const store = (value: A, scalar: Effect.Effect<Scalar, string>, was?: Replaced): Effect.Effect<Encoded, string> =>
    Effect.gen(function*() {
      const plain = dialect.write(yield* scalar, was)
      yield* checkReadBack(value, plain, read(plain))
      const bytes = bytesOf(plain.value)
      // What the other side has compressed may not fit otherwise.
      const mustPack = settings.threshold === Infinity && was !== undefined && dialect.isPacked(was.flags)
      const stream = yield* deflate(bytes, mustPack ? { ...settings, threshold: 0 } : settings)
      return stream === undefined ? plain : dialect.packed(plain, bytes.length, stream)
    })
  const encodeNew = (value: A, json: unknown, was?: Replaced): Effect.Effect<Encoded, string> => {
    const stored = store(value, scalarOf(parser, value, json), was)
    // In a union, a member for text may get to raw bytes first. It does not get to their list of numbers.
    return isUint8Array(value) && Array.isArray(json)
      ? catchAll(stored, () => store(value, structureOf(json), was))
      : stored
  }
  const replace = (value: A, json: unknown, item: Stored): Effect.Effect<Encoded, string> =>
    Effect.gen(function*() {
      const old = yield* open(item)
      if (typeof json === "string" || typeof json === "number") {
        const before = yield* catchAll(parser.encode(old.value), () => Effect.succeed(undefined))
        if (Object.is(before, json)) return { value: item.value, flags: item.flags }
      }
      const was = { flags: item.flags, type: old.scalar.type }
      const asItself = Effect.suspend(() => encodeNew(value, json, was))
      const alike = scalarLike(parser, old, value, json, dialect.language)
      if (alike === undefined) return yield* asItself
      const kept = store(value, alike, was)
      // In a union, the new value may be of a member that the old type cannot hold.
      return yield* isStructure(value, json) ? kept : catchAll(kept, () => asItself)
    })
  return fromSteps(
    (value, item) =>
      flatMapEager(
        parser.encode(value),
        (json) => item === undefined ? encodeNew(value, json) : replace(value, json, item)
      ),
    read
  )
}

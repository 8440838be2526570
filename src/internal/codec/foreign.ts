/** What the codecs for other languages share: a schema decides the type, and a dialect how it is stored. */
import * as Effect from "effect/Effect"
import { catchAll } from "../effect/core.js"
import { andNow, isReady } from "../effect/eager.js"
import { asBuffer, bytesOf, textOf } from "../engine/protocol/bytes.js"
import { describeThrown } from "../input/quote.js"
import type { Language } from "./flags.js"
import { fromSteps, type Payload } from "./inside.js"
import { ifReadBack, unusable } from "./json.js"
import type { Parser } from "./parser.js"
import { decodeScalar, type Scalar, scalarOf } from "./scalar.js"
import { takes } from "./shape.js"
import type { Codec, CompressionOptions, Encoded } from "./types.js"
import { checkCompression, type Compression, deflate } from "./zlib.js"

/** How one language's clients store values. */
export interface Dialect {
  readonly language: Language
  /** From how many bytes on they compress, unless told otherwise. */
  readonly threshold: number
  /** Throws for a value that the language cannot hold. @param replacing The flags of the item that it was made from. */
  write(scalar: Scalar, replacing: number | undefined): Encoded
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
export const textAs = (bytes: Uint8Array, ...types: Array<"text" | "json">): Array<Scalar> => {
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
  const firstFit = ([scalar, ...others]: ReadonlyArray<Scalar>): Effect.Effect<A, string> => {
    const value = scalar === undefined
      ? Effect.fail("it is not UTF-8 text")
      : decodeScalar(parser, scalar, dialect.language)
    return isReady(value) || others.length === 0
      ? value
      : catchAll(value, (reason) =>
        // JSON is the last meaning, and the one that a schema for a structure is about.
        takes(parser.shape(), "list", "record") ? firstFit(others) : Effect.mapError(firstFit(others), () => reason))
  }
  const read = ({ flags, value }: Payload): Effect.Effect<A, string> =>
    andNow(
      dialect.read(typeof value === "string" ? new TextEncoder().encode(value) : value, flags, settings.maxSize),
      firstFit
    )
  return fromSteps((value, replacing) =>
    Effect.gen(function*() {
      const plain = dialect.write(yield* scalarOf(parser, value, yield* parser.encode(value)), replacing)
      yield* ifReadBack(value, plain, read(plain))
      const bytes = bytesOf(plain.value)
      const stream = yield* deflate(bytes, settings)
      return stream === undefined ? plain : dialect.packed(plain, bytes.length, stream)
    }), read)
}

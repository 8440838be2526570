/**
 * The format of PHP's `memcached` extension. The low 4 bits of the flags are the type, and the upper 16 belong to the
 * app. A compressed value is its uncompressed size (32 bits, little-endian), followed by the stream.
 */
import * as Effect from "effect/Effect"
import { Buffer } from "node:buffer"
import type { Value } from "../../../Item.js"
import { flatMapEager } from "../../effect/eager.js"
import { asBuffer } from "../../engine/protocol/bytes.js"
import { unknownFormatReason } from "../flags.js"
import { checkPhpInteger } from "../language.js"
import { inflate, pastMaxSize } from "../zlib.js"
import { type Dialect, parseInteger, textAs } from "./codec.js"
import { decompressFastLz } from "./fastlz.js"
import type { Scalar } from "./scalar.js"

const [STRING, INTEGER, FLOAT, BOOLEAN, JSON_TEXT] = [0, 1, 2, 3, 6]
const [TYPE, COMPRESSED_BIT, ZLIB, FASTLZ, UNUSED, USER_FLAGS] = [15, 16, 32, 64, 0xff80, 0xffff0000]

const SERIALISERS = new Map([[4, "serialize"], [5, "igbinary"], [7, "msgpack"]])

const decompress = (bytes: Uint8Array, flags: number, maxSize: number): Effect.Effect<Uint8Array, string> => {
  if (!(flags & COMPRESSED_BIT)) return Effect.succeed(bytes)
  if (!(flags & (ZLIB | FASTLZ))) return Effect.fail("its flags are not PHP's; Python's text needs Codec.python")
  const size = bytes.length < 4 ? 0 : asBuffer(bytes).readUInt32LE(0)
  if (size > maxSize) return Effect.fail(pastMaxSize(maxSize))
  const stream = bytes.subarray(4)
  return flatMapEager(
    flags & FASTLZ ? Effect.succeed(decompressFastLz(stream, size)) : inflate(stream, maxSize),
    (plain) => plain?.length === size ? Effect.succeed(plain) : Effect.fail("its compressed stream is damaged")
  )
}

const interpretations = (bytes: Uint8Array, type: number): Effect.Effect<ReadonlyArray<Scalar>, string> => {
  if (type === INTEGER) return parseInteger(bytes)
  // An app that calls `json_encode` itself stores a string.
  if (type === STRING) {
    return Effect.succeed([...textAs(bytes, "text"), { type: "bytes", value: bytes }, ...textAs(bytes, "json")])
  }
  if (type === JSON_TEXT) return Effect.succeed(textAs(bytes, "structure"))
  const text = asBuffer(bytes).toString("latin1")
  if (type === BOOLEAN && (text === "" || text === "1")) {
    return Effect.succeed([{ type: "boolean", value: text === "1" }])
  }
  return type === FLOAT && /^(-?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|-?Infinity|NaN)$/i.test(text)
    ? Effect.succeed([{ type: "float", value: Number(text) }])
    : Effect.fail("it is not the value that its flags promise")
}

const encodeScalar = (scalar: Scalar): readonly [Value, number] => {
  switch (scalar.type) {
    case "integer":
      return [checkPhpInteger(scalar.value), INTEGER]
    case "float":
      return [String(scalar.value), FLOAT]
    case "boolean":
      return [scalar.value ? "1" : "", BOOLEAN]
    default:
      return [scalar.value, scalar.type === "structure" ? JSON_TEXT : STRING]
  }
}

/** PHP's dialect. It reads FastLZ and zlib, and writes zlib, which PHP can always read. */
export const phpDialect: Dialect = {
  language: "php",
  threshold: 2000,
  write(scalar, replaced) {
    const [value, type] = encodeScalar(scalar)
    return { value, flags: (type | (replaced?.flags ?? 0) & USER_FLAGS) >>> 0 }
  },
  isCompressed: (flags) => (flags & COMPRESSED_BIT) !== 0,
  compressed({ flags }, size, stream) {
    const value = Buffer.concat([Buffer.alloc(4), stream])
    value.writeUInt32LE(size)
    return { value, flags: (flags | COMPRESSED_BIT | ZLIB) >>> 0 }
  },
  read(bytes, flags, maxSize) {
    const type = flags & TYPE
    const serialiser = SERIALISERS.get(type)
    if (flags & UNUSED || type > 7) return Effect.fail(unknownFormatReason(flags))
    if (serialiser === undefined) {
      return flatMapEager(decompress(bytes, flags, maxSize), (plain) => interpretations(plain, type))
    }
    return Effect.fail(
      `it is in PHP's ${serialiser} format, which is never run; in PHP, set Memcached::OPT_SERIALIZER to Memcached::SERIALIZER_JSON_ARRAY`
    )
  }
}

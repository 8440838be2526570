/** The format of pylibmc, and of pymemcache with its pickle serde. The flags are the type, plus a bit for zlib. */
import * as Effect from "effect/Effect"
import { Buffer } from "node:buffer"
import { flatMapEager } from "../../effect/eager.js"
import { asBuffer } from "../../engine/protocol/bytes.js"
import { unknownFormatReason } from "../flags.js"
import { inflate } from "../zlib.js"
import { type Dialect, parseInteger, textAs } from "./codec.js"
import type { Scalar } from "./scalar.js"

const [BYTES, PICKLE, SHORT, LONG, ZLIB, TEXT] = [0, 1, 2, 4, 8, 16]

/**
 * Python's clients pickle floats, and pymemcache booleans too. Those pickles have a fixed layout, so they are matched
 * and never executed: the protocol version, an optional frame, the value, and the STOP opcode.
 */
const PICKLED_SCALAR = /^\x80[\x02-\x05](?:\x95\x0a\0{7})?(?:G(.{8})|(\x88|\x89))\.$/s

const unpickle = (bytes: Uint8Array): Effect.Effect<ReadonlyArray<Scalar>, string> => {
  const [, float, truth] = PICKLED_SCALAR.exec(asBuffer(bytes).toString("latin1", 0, 32)) ?? []
  if (float !== undefined) {
    return Effect.succeed([{ type: "float", value: Buffer.from(float, "latin1").readDoubleBE() }])
  }
  if (truth !== undefined) return Effect.succeed([{ type: "boolean", value: truth === "\x88" }])
  return Effect.fail("it is in Python's pickle format, which is never run; in Python, store json.dumps of the value")
}

const interpretations = (bytes: Uint8Array, type: number): Effect.Effect<ReadonlyArray<Scalar>, string> => {
  if (type === PICKLE) return unpickle(bytes)
  if (type === TEXT) return Effect.succeed(textAs(bytes, "text", "json"))
  // Without a serde, pymemcache stores everything as bytes.
  if (type === BYTES) return Effect.succeed([{ type: "bytes", value: bytes }, ...textAs(bytes, "text", "json")])
  // pylibmc stores True and False as short integers.
  const isBit = type === SHORT && bytes.length === 1 && (bytes[0] === 48 || bytes[0] === 49)
  return flatMapEager(
    parseInteger(bytes),
    (integer) => Effect.succeed(isBit ? [...integer, { type: "boolean", value: bytes[0] === 49 }] : integer)
  )
}

/** Python's dialect. Its clients compress only when asked to, and not all can inflate. */
export const pythonDialect: Dialect = {
  language: "python",
  threshold: Infinity,
  write(scalar, replaced) {
    const oldType = replaced && replaced.flags & ~ZLIB
    switch (scalar.type) {
      case "bytes":
        return { value: scalar.value, flags: BYTES }
      case "integer":
        return { value: scalar.value, flags: LONG }
      case "boolean":
        return oldType === PICKLE
          ? { value: Uint8Array.of(0x80, 2, scalar.value ? 0x88 : 0x89, 0x2e), flags: PICKLE }
          : { value: scalar.value ? "1" : "0", flags: SHORT }
      case "float": {
        const value = Buffer.from("\x80\x02G12345678.", "latin1")
        value.writeDoubleBE(scalar.value, 3)
        return { value, flags: PICKLE }
      }
      default:
        // Bytes that were read as text stay bytes.
        return { value: scalar.value, flags: oldType === BYTES && replaced?.type !== "bytes" ? BYTES : TEXT }
    }
  },
  isCompressed: (flags) => (flags & ZLIB) !== 0,
  compressed: ({ flags }, _, stream) => ({ value: stream, flags: flags | ZLIB }),
  read(bytes, flags, maxSize) {
    const type = flags & ~ZLIB
    if (![BYTES, PICKLE, SHORT, LONG, TEXT].includes(type)) return Effect.fail(unknownFormatReason(flags))
    return flags & ZLIB
      ? flatMapEager(inflate(bytes, maxSize), (plain) => interpretations(plain, type))
      : interpretations(bytes, type)
  }
}

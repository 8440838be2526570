import * as Effect from "effect/Effect"
import { constants } from "node:buffer"
import { promisify } from "node:util"
import * as Zlib from "node:zlib"
import { DecodeError } from "../../MemcachedError.js"
import { bytesOf } from "../engine/protocol/bytes.js"
import { checked, checkInteger, checkOptions, invalid } from "../input/check.js"
import { COMPRESSED, isPlain } from "./flags.js"
import { codecOf, insideOf } from "./inside.js"
import type { Codec } from "./types.js"

/** The options of `Codec.compressed`. */
export interface CompressionOptions {
  /** Values of fewer bytes are stored as they are. Default: 1024. */
  readonly threshold?: number | undefined
  /** The most bytes that a value may have before compression, and so may inflate to. Default: 32 MiB. */
  readonly maxSize?: number | undefined
  /** zlib's level, from 1 (fastest) to 9 (smallest). Default: 6. */
  readonly level?: number | undefined
}

const OPTIONS = new Set(["threshold", "maxSize", "level"])

/** Wraps a codec in zlib, which runs on Node's thread pool. */
export const compress = <A>(codec: Codec<A>, options: CompressionOptions | undefined): Codec<A> => {
  const settings = checked(() => {
    const { level = 6, maxSize = 32 * 1024 * 1024, threshold = 1024 } = checkOptions("options", options, OPTIONS)
    return {
      level: checkInteger("level", level, 1, 9),
      maxSize: checkInteger("maxSize", maxSize, 1, constants.MAX_LENGTH),
      threshold: checkInteger("threshold", threshold, 0, constants.MAX_LENGTH)
    }
  })
  const inner = insideOf(codec)
  return codecOf({
    takesText: (flags) => !(flags & COMPRESSED) && inner.takesText(flags),
    write: (value, replacing) =>
      Effect.gen(function*() {
        const { level, maxSize, threshold } = yield* settings
        const plain = yield* inner.write(value, replacing && (replacing & ~COMPRESSED) >>> 0)
        const bytes = bytesOf(plain.value)
        if (plain.flags & COMPRESSED) return yield* invalid("flags", `${COMPRESSED} is reserved for compression`)
        if (bytes.length > maxSize) {
          return yield* invalid("value", `it takes ${bytes.length} bytes, over the maxSize of ${maxSize}`)
        }
        // An item that is another client's must stay readable to it.
        if (bytes.length < threshold || (plain.flags === replacing && replacing !== 0 && isPlain(replacing))) {
          return plain
        }
        const packed = yield* Effect.promise(() => promisify(Zlib.deflate)(bytes, { level }))
        return packed.length < bytes.length ? { value: packed, flags: (plain.flags | COMPRESSED) >>> 0 } : plain
      }),
    read: (key, stored) =>
      !(stored.flags & COMPRESSED) ? inner.read(key, stored) : Effect.gen(function*() {
        const { flags } = stored
        const fail = (reason: string): DecodeError => new DecodeError({ key, flags, reason })
        const { maxSize } = yield* Effect.mapError(settings, (error) => fail(`${error.argument}: ${error.reason}`))
        const bytes = yield* Effect.tryPromise({
          try: () => promisify(Zlib.inflate)(stored.value, { maxOutputLength: maxSize }),
          catch: (error) =>
            fail(error instanceof RangeError ? `it inflates past the maxSize of ${maxSize}` : "it is not a zlib stream")
        })
        // A copy, as zlib's buffer may be shared.
        return yield* inner.read(key, { value: new Uint8Array(bytes), flags: (flags & ~COMPRESSED) >>> 0 })
      })
  })
}

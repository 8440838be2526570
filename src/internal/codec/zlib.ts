/** zlib, which runs on Node's thread pool. */
import * as Effect from "effect/Effect"
import { type Buffer, constants } from "node:buffer"
import { promisify } from "node:util"
import * as Zlib from "node:zlib"
import { checkInteger, checkOptions } from "../input/check.js"
import type { CompressionOptions } from "./types.js"

/** Compression's options, checked. */
export interface Compression {
  readonly threshold: number
  readonly maxSize: number
  readonly level: number
}

const OPTIONS = new Set(["threshold", "maxSize", "level"])

/** Throws `InvalidArgument`. */
export const checkCompression = (options: CompressionOptions | undefined, usualThreshold: number): Compression => {
  const { level = 6, maxSize = 32 * 1024 * 1024, threshold } = checkOptions("options", options, OPTIONS)
  return {
    level: checkInteger("level", level, 1, 9),
    maxSize: checkInteger("maxSize", maxSize, 1, constants.MAX_LENGTH),
    threshold: threshold === undefined ? usualThreshold : checkInteger("threshold", threshold, 0, constants.MAX_LENGTH)
  }
}

/** The zlib stream of bytes that are large enough, if it is smaller. Fails for bytes that could not be inflated again. */
export const deflate = (
  bytes: Uint8Array,
  { level, maxSize, threshold }: Compression
): Effect.Effect<Buffer | undefined, string> =>
  bytes.length > maxSize
    ? Effect.fail(`it takes ${bytes.length} bytes, over the maxSize of ${maxSize}`)
    : bytes.length < threshold
    ? Effect.succeed(undefined)
    : Effect.map(
      Effect.promise(() => promisify(Zlib.deflate)(bytes, { level })),
      (packed) => packed.length < bytes.length ? packed : undefined
    )

/** The reason for a stream that is too large. */
export const pastMaxSize = (maxSize: number): string => `it inflates past the maxSize of ${maxSize}`

/** What zlib gives with the option `info`, which Node's types leave out. */
interface Inflated {
  readonly buffer: Buffer
  readonly engine: Zlib.Zlib
}

/** The bytes of a zlib stream, in memory of their own. zlib itself ignores what follows the stream. */
export const inflate = (stream: Uint8Array, maxSize: number): Effect.Effect<Uint8Array, string> =>
  Effect.flatten(Effect.promise(async () => {
    try {
      const inflated: unknown = await promisify(Zlib.inflate)(stream, { maxOutputLength: maxSize, info: true })
      const { buffer, engine } = inflated as Inflated
      return engine.bytesWritten === stream.length
        ? Effect.succeed(new Uint8Array(buffer))
        : Effect.fail("it has bytes after the end of its compressed stream, as an append leaves")
    } catch (error) {
      return Effect.fail(error instanceof RangeError ? pastMaxSize(maxSize) : "it is not a zlib stream")
    }
  }))

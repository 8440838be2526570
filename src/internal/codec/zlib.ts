/** zlib on Node's thread pool, with limits on the number of open streams and on the inflated size. */
import * as Effect from "effect/Effect"
import { AsyncResource } from "node:async_hooks"
import { Buffer, constants } from "node:buffer"
import { promisify } from "node:util"
import * as Zlib from "node:zlib"
import { callback } from "../effect/core.js"
import { globalValue } from "../engine/global.js"
import { checkInteger, checkOptions } from "../input/check.js"
import type { CompressionOptions } from "./types.js"

/** Validated `CompressionOptions`, with their defaults filled in. */
export interface Compression {
  readonly threshold: number
  readonly maxSize: number
  readonly level: number
}

const OPTIONS = new Set(["threshold", "maxSize", "level"])

/** Validates the options. Throws `InvalidArgument`. */
export const checkCompression = (options: CompressionOptions | undefined, defaultThreshold: number): Compression => {
  const { level = 6, maxSize = 32 * 1024 * 1024, threshold } = checkOptions("options", options, OPTIONS)
  return {
    level: checkInteger("level", level, 1, 9),
    maxSize: checkInteger("maxSize", maxSize, 1, constants.MAX_LENGTH),
    threshold: threshold === undefined
      ? defaultThreshold
      : checkInteger("threshold", threshold, 0, constants.MAX_LENGTH)
  }
}

/** The default size of the thread pool. An open stream holds 256 KB, or all that it has inflated. */
const MAX_STREAMS = 4

const streams = globalValue("zlib", () => ({ open: 0, waiting: new Set<() => void>() }))

/**
 * Runs zlib once a permit is free. A stream cannot be cancelled, so it keeps its permit until it ends, even if its
 * caller is interrupted. Effect's semaphore would release the permit at once.
 */
const withPermit = <A>(run: () => Promise<Effect.Effect<A, string>>): Effect.Effect<A, string> =>
  callback((resume) => {
    // A stream that ends starts the next one, which must still run in its own caller's async context.
    const start = AsyncResource.bind(async (): Promise<void> => {
      streams.waiting.delete(start)
      streams.open++
      const outcome = await run().catch(Effect.die)
      streams.open--
      streams.waiting.values().next().value?.()
      resume(outcome)
    })
    if (streams.open < MAX_STREAMS) void start()
    else streams.waiting.add(start)
    return Effect.sync(() => streams.waiting.delete(start))
  })

/**
 * Compresses bytes. Returns `undefined` if they are under the threshold or do not shrink. Fails over `maxSize`, since
 * they could not be inflated again.
 */
export const deflate = (
  bytes: Uint8Array,
  { level, maxSize, threshold }: Compression
): Effect.Effect<Buffer | undefined, string> => {
  if (bytes.length > maxSize) return Effect.fail(`it takes ${bytes.length} bytes, over the maxSize of ${maxSize}`)
  return bytes.length < threshold ? Effect.succeed(undefined) : withPermit(async () => {
    const stream = await promisify(Zlib.deflate)(bytes, { level })
    // The copy releases zlib's 16 KB buffer.
    return Effect.succeed(stream.length < bytes.length ? Buffer.from(stream) : undefined)
  })
}

/** The error's reason for a stream that inflates to more than `maxSize`. */
export const pastMaxSize = (maxSize: number): string => `it inflates past the maxSize of ${maxSize}`

/** What zlib returns with the option `info`, which Node's types omit. */
interface Inflated {
  readonly buffer: Buffer
  readonly engine: Zlib.Zlib
}

/** Decompresses into a buffer of its own. Fails on trailing bytes, which zlib itself would ignore. */
export const inflate = (stream: Uint8Array, maxSize: number): Effect.Effect<Uint8Array, string> =>
  withPermit(async () => {
    try {
      const inflated: unknown = await promisify(Zlib.inflate)(stream, { maxOutputLength: maxSize, info: true })
      const { buffer, engine } = inflated as Inflated
      return engine.bytesWritten === stream.length
        ? Effect.succeed(new Uint8Array(buffer))
        : Effect.fail("it has bytes after the end of its compressed stream, as an append leaves")
    } catch (error) {
      return Effect.fail(error instanceof RangeError ? pastMaxSize(maxSize) : "it is not a zlib stream")
    }
  })

/** zlib, which runs on Node's thread pool. */
import * as Effect from "effect/Effect"
import { AsyncResource } from "node:async_hooks"
import { Buffer, constants } from "node:buffer"
import { promisify } from "node:util"
import * as Zlib from "node:zlib"
import { callback } from "../effect/core.js"
import { globalValue } from "../engine/global.js"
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

/** As many as the thread pool runs by default. An open stream holds 256 KB, or all that it has inflated. */
const MAX_STREAMS = 4

const streams = globalValue("zlib", () => ({ open: 0, waiting: new Set<() => void>() }))

/**
 * Runs zlib once it has a permit. A stream cannot be stopped, so it keeps the permit until it ends, even if its caller
 * is interrupted. Effect's semaphore would give it back at once.
 */
const withPermit = <A>(run: () => Promise<Effect.Effect<A, string>>): Effect.Effect<A, string> =>
  callback((resume) => {
    // Whoever ends a stream starts the next, which must still go on in its own caller's async context.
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

/** The zlib stream of bytes that are large enough, if it is smaller. Fails for bytes that could not be inflated again. */
export const deflate = (
  bytes: Uint8Array,
  { level, maxSize, threshold }: Compression
): Effect.Effect<Buffer | undefined, string> => {
  if (bytes.length > maxSize) return Effect.fail(`it takes ${bytes.length} bytes, over the maxSize of ${maxSize}`)
  return bytes.length < threshold ? Effect.succeed(undefined) : withPermit(async () => {
    const stream = await promisify(Zlib.deflate)(bytes, { level })
    // The copy lets go of zlib's buffer of 16 KB.
    return Effect.succeed(stream.length < bytes.length ? Buffer.from(stream) : undefined)
  })
}

/** The reason for a stream that is too large. */
export const pastMaxSize = (maxSize: number): string => `it inflates past the maxSize of ${maxSize}`

/** What zlib gives with the option `info`, which Node's types leave out. */
interface Inflated {
  readonly buffer: Buffer
  readonly engine: Zlib.Zlib
}

/** The bytes of a zlib stream, in memory of their own. zlib itself ignores what follows the stream. */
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

/** `Codec.compressed`: zlib around another codec, marked by the `COMPRESSED` flag. */
import * as Effect from "effect/Effect"
import { DecodeError } from "../../MemcachedError.js"
import { bytesOf } from "../engine/protocol/bytes.js"
import { checked, invalid } from "../input/check.js"
import { codecOf, eagerOf, type Payload } from "./eagerCodec.js"
import { COMPRESSED, isPlainText } from "./flags.js"
import type { Codec, CompressionOptions, Stored } from "./types.js"
import { checkCompression, deflate, inflate } from "./zlib.js"

/** Wraps a codec in zlib. Uncompressed items are still read. */
export const compress = <A>(codec: Codec<A>, options: CompressionOptions | undefined): Codec<A> => {
  const settings = checked(() => checkCompression(options, 1024))
  const inner = eagerOf(codec)
  const decompress = ({ flags, value }: Payload): Effect.Effect<Stored, string> =>
    Effect.mapError(settings, (error) => `${error.argument}: ${error.reason}`).pipe(
      Effect.flatMap(({ maxSize }) => inflate(bytesOf(value), maxSize)),
      Effect.map((bytes) => ({ value: bytes, flags: (flags & ~COMPRESSED) >>> 0 }))
    )
  return codecOf({
    acceptsText: (flags) => !(flags & COMPRESSED) && inner.acceptsText(flags),
    write: (value, replacing) =>
      Effect.gen(function*() {
        const compression = yield* settings
        const old = replacing && replacing.flags & COMPRESSED
          ? yield* Effect.mapError(decompress(replacing), (reason) => invalid("value", reason))
          : replacing
        const plain = yield* inner.write(value, old)
        if (plain.flags & COMPRESSED) return yield* invalid("flags", `${COMPRESSED} is reserved for compression`)
        // Another client's item must stay readable to that client, so it is not compressed.
        if (plain.flags === replacing?.flags && plain.flags !== 0 && isPlainText(plain.flags)) return plain
        const stream = yield* Effect.mapError(
          deflate(bytesOf(plain.value), compression),
          (reason) => invalid("value", reason)
        )
        return stream === undefined ? plain : { value: stream, flags: (plain.flags | COMPRESSED) >>> 0 }
      }),
    read: (key, payload) => {
      const { flags } = payload
      if (!(flags & COMPRESSED)) return inner.read(key, payload)
      return decompress(payload).pipe(
        Effect.mapError((reason) => new DecodeError({ key, flags, reason })),
        Effect.flatMap((plain) => inner.read(key, plain))
      )
    }
  })
}

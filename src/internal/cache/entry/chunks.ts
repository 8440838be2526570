/**
 * Splits a value that is larger than one item into chunks. The chunks are stored first, under a random name, and are
 * immutable. Then the entry gets their manifest. So a reader gets all of one value or, if a chunk is missing, a miss.
 *
 *     a manifest, in place of the codec's bytes: name (12), size of the value (4), size of a chunk (4)
 */
import * as Effect from "effect/Effect"
import { Buffer } from "node:buffer"
import { randomBytes } from "node:crypto"
import { DecodeError, type MemcachedError, type StoreError } from "../../../MemcachedError.js"
import type { Payload } from "../../codec/eagerCodec.js"
import { INTERNAL, VIEW } from "../../command/extras.js"
import { firstErrorIn, type Outcome } from "../../command/result.js"
import { type Continuation, withContinuation } from "../../effect/continuation.js"
import { CapturedContext } from "../../effect/fibers.js"
import { asBuffer, copyOf } from "../../engine/protocol/bytes.js"
import type { Hit } from "../../engine/protocol/reply.js"
import { type Send, sendOrFail } from "../../service/send.js"
import { foundIn } from "../../service/view.js"
import { asManifest, type CachedValue, LEASE_HEADER, VALUE_HEADER } from "./entry.js"
import { overwrite, type Storable } from "./storable.js"

const [NAME, MANIFEST] = [12, 20]

/** No layer has a smaller item limit. It bounds how many keys a corrupt manifest can make a reader ask for. */
const MIN_CHUNK = 512

/** A large value's stored form: the commands that store its chunks, and the entry that holds their manifest. */
export interface Split {
  readonly chunks: Parameters<Send>[0]
  readonly manifest: Uint8Array
  readonly entry: Storable
}

type Reader = Continuation<Array<Outcome>, never>

/** The chunks of one cache. They are on their entry's server, so that a value depends on only one server. */
export class Chunks {
  /** The readers of each manifest whose chunks are being fetched. */
  private readonly readers = new Map<string, Array<Reader>>()

  /** @param maxItemValue The bytes that one item can hold. */
  constructor(
    private readonly send: Send,
    private readonly maxItemValue: number,
    private readonly maxValueSize: number
  ) {}

  /** Returns nothing if the entry fits one item, even inside a lease, or if it is over `maxValueSize`. */
  split(entryKey: string, { bytes, lifetime }: Storable): Split | undefined {
    const size = bytes.length - VALUE_HEADER
    if (size > this.maxValueSize || LEASE_HEADER + bytes.length <= this.maxItemValue) return undefined
    const manifest = Buffer.concat([randomBytes(NAME)], MANIFEST)
    manifest.writeUInt32BE(size, NAME)
    manifest.writeUInt32BE(this.maxItemValue, NAME + 4)
    const chunks = chunksIn(manifest).map(({ from, key, to }) => ({
      ...overwrite(key, { bytes: bytes.subarray(VALUE_HEADER + from, VALUE_HEADER + to), lifetime }),
      groupKey: entryKey
    }))
    return { chunks, manifest, entry: { bytes: asManifest(bytes, manifest), lifetime } }
  }

  store({ chunks }: Split): Effect.Effect<void, StoreError> {
    return Effect.asVoid(sendOrFail(this.send, chunks)) as Effect.Effect<void, StoreError>
  }

  /** Fetches and joins a manifest's chunks in one round trip. Returns nothing if a chunk is missing. */
  join(entryKey: string, { flags, value }: CachedValue): Effect.Effect<Payload | undefined, MemcachedError> {
    const manifest = asBuffer(value as Uint8Array)
    const reason = this.whyInvalid(manifest)
    if (reason !== undefined) return Effect.fail(new DecodeError({ key: entryKey, flags, reason }))
    const read = withContinuation<Array<Outcome>>(
      (continuation) => this.read(entryKey, manifest, continuation)
    )
    return Effect.flatMap(read, (outcomes) => {
      const error = firstErrorIn(outcomes)
      const parts = outcomes.map((outcome) => foundIn<Uint8Array>(outcome))
      if (parts.includes(undefined)) return error === undefined ? Effect.succeed(undefined) : Effect.fail(error)
      // Not from Node's buffer pool, since a codec may hand these bytes to its caller.
      const whole = new Uint8Array(manifest.readUInt32BE(NAME))
      parts.reduce((at, part) => (whole.set(part!, at), at + part!.length), 0)
      return Effect.succeed({ flags, value: whole })
    })
  }

  /** The keys of a manifest's chunks, or none if the manifest is invalid. */
  keysOf(manifest: Uint8Array): Array<string> {
    return this.whyInvalid(asBuffer(manifest)) === undefined ? chunksIn(asBuffer(manifest)).map(({ key }) => key) : []
  }

  /** Chunks are immutable, so readers share a fetch. Not one whose first reader has left, since that one may hang. */
  private read(entryKey: string, manifest: Buffer, reader: Reader): void {
    const name = manifest.toString("hex")
    if (this.readers.get(name)?.[0]!.abandoned() === false) return void this.readers.get(name)!.push(reader)
    const readers = [reader]
    this.readers.set(name, readers)
    const reads = chunksIn(manifest).map(({ from, key, to }) => ({
      _tag: "Gets" as const,
      key,
      groupKey: entryKey,
      [INTERNAL]: true,
      [VIEW]: ({ data, end, start }: Hit) => end - start === to - from ? copyOf(data, start, end) : undefined
    }))
    this.send(reads, new CapturedContext(reader.fiber), (outcomes) => {
      if (this.readers.get(name) === readers) this.readers.delete(name)
      for (const reader of readers) reader.finish(Effect.succeed(outcomes))
    })
  }

  private whyInvalid(manifest: Buffer): string | undefined {
    const size = manifest.length === MANIFEST ? manifest.readUInt32BE(NAME) : 0
    if (size === 0 || manifest.readUInt32BE(NAME + 4) < MIN_CHUNK) return "its manifest of chunks is malformed"
    return size > this.maxValueSize ? `its chunks take ${size} bytes, over maxValueSize` : undefined
  }
}

const chunksIn = (manifest: Buffer): Array<{ key: string; from: number; to: number }> => {
  const name = manifest.toString("hex", 0, NAME)
  const [size, chunkSize] = [manifest.readUInt32BE(NAME), manifest.readUInt32BE(NAME + 4)]
  return Array.from({ length: Math.ceil(size / chunkSize) }, (_, index) => ({
    key: `cache:piece:${name}:${index}`,
    from: index * chunkSize,
    to: Math.min(size, (index + 1) * chunkSize)
  }))
}

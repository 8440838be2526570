/**
 * Values that are larger than one item. Their pieces are stored first, under a random name, and never change. Then the
 * entry lists them. So a reader gets all of one value or, if a piece is missing, nothing.
 *
 *     a list, in place of the codec's bytes: name (12), size of the value (4), size of a piece (4)
 */
import * as Effect from "effect/Effect"
import { Buffer } from "node:buffer"
import { randomBytes } from "node:crypto"
import {
  DecodeError,
  type MemcachedError,
  type StoreError,
  ValueTooLarge,
  WriteFailure
} from "../../../MemcachedError.js"
import type { Payload } from "../../codec/eagerCodec.js"
import { INTERNAL, VIEW } from "../../command/extras.js"
import { firstErrorIn, type Outcome } from "../../command/result.js"
import { type Continuation, withContinuation } from "../../effect/continuation.js"
import { CapturedContext } from "../../effect/fibers.js"
import { asBuffer, copyOf } from "../../engine/protocol/bytes.js"
import type { Hit } from "../../engine/protocol/reply.js"
import { quote } from "../../input/quote.js"
import { type Send, sendingAll } from "../../service/send.js"
import { foundIn } from "../../service/view.js"
import type { Problem } from "../keyRequest.js"
import { overwrite, type Storable } from "../miss/commands.js"
import { asManifest, type CachedValue, LEASE_HEADER, VALUE_HEADER } from "./entry.js"

const [NAME, MANIFEST] = [12, 20]

/** No layer has less room. It bounds how many keys a list can make a reader ask for. */
const MIN_CHUNK = 512

/** A large value as it is stored. */
export interface Split {
  readonly chunks: Parameters<Send>[0]
  readonly manifest: Uint8Array
  /** The entry that holds the list. */
  readonly entry: Storable
}

type Reader = Continuation<Array<Outcome>, never>

/** The pieces of one cache. They live on their entry's server, so that no second server can take a value away. */
export class Chunks {
  /** The readers of each list whose pieces are on their way. */
  private readonly readers = new Map<string, Array<Reader>>()

  /** @param maxItemValue The bytes that any item can hold. */
  constructor(
    private readonly send: Send,
    private readonly maxItemValue: number,
    private readonly maxValueSize: number
  ) {}

  /** Nothing if the entry fits one item, in a lease too, or is over `maxValueSize`. */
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
    return Effect.asVoid(sendingAll(this.send, chunks)) as Effect.Effect<void, StoreError>
  }

  /** The value that a list stands for, in one round trip. Nothing if a piece is gone. */
  join(entryKey: string, { flags, value }: CachedValue): Effect.Effect<Payload | undefined, MemcachedError> {
    const manifest = asBuffer(value as Uint8Array)
    const reason = this.validate(manifest)
    if (reason !== undefined) return Effect.fail(new DecodeError({ key: entryKey, flags, reason }))
    const read = withContinuation<undefined, Array<Outcome>, never>(
      (continuation) => this.read(entryKey, manifest, continuation),
      undefined
    )
    return Effect.flatMap(read, (outcomes) => {
      const error = firstErrorIn(outcomes)
      const parts = outcomes.map((outcome) => foundIn<Uint8Array>(outcome))
      if (parts.includes(undefined)) return error === undefined ? Effect.succeed(undefined) : Effect.fail(error)
      // No pool of Node's, since a codec may hand these bytes to its caller.
      const whole = new Uint8Array(manifest.readUInt32BE(NAME))
      parts.reduce((at, part) => (whole.set(part!, at), at + part!.length), 0)
      return Effect.succeed({ flags, value: whole })
    })
  }

  /** The keys of a list's pieces. None if this cache would not read it. */
  keysOf(manifest: Uint8Array): Array<string> {
    return this.validate(asBuffer(manifest)) === undefined ? chunksIn(asBuffer(manifest)).map(({ key }) => key) : []
  }

  /** Pieces never change, so a reader shares a read that has begun. If its first reader has given up, it may hang. */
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

  private validate(manifest: Buffer): string | undefined {
    if (
      manifest.length !== MANIFEST || manifest.readUInt32BE(NAME) === 0 || manifest.readUInt32BE(NAME + 4) < MIN_CHUNK
    ) {
      return "its list of pieces is malformed"
    }
    const size = manifest.readUInt32BE(NAME)
    return size > this.maxValueSize ? `its pieces take ${size} bytes, over maxValueSize` : undefined
  }
}

const chunksIn = (manifest: Buffer): Array<{ key: string; from: number; to: number }> => {
  const [name, size, each] = [
    manifest.toString("hex", 0, NAME),
    manifest.readUInt32BE(NAME),
    manifest.readUInt32BE(NAME + 4)
  ]
  return Array.from({ length: Math.ceil(size / each) }, (_, index) => ({
    key: `cache:piece:${name}:${index}`,
    from: index * each,
    to: Math.min(size, (index + 1) * each)
  }))
}

/** Makes an error for an oversized entry name the cache's own option, and not the server's. */
export const withSizeHint = <P extends Problem>(problem: P): P => {
  if (!(problem instanceof ValueTooLarge || problem instanceof WriteFailure)) return problem
  const value =
    `The value for ${quote(problem.key)} takes ${problem.size} bytes, over the limit of ${problem.limit} for one item. `
    + "To cache it in pieces, set the cache's maxValueSize above that size. Or compress it."
  return Object.defineProperty(problem, "message", { value, configurable: true })
}

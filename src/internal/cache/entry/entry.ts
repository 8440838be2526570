/**
 * The binary format of a cache entry, stored under the item flag `CACHE_ENTRY`. Numbers are big-endian, and times are
 * Unix milliseconds in a double.
 *
 *     a value: 1, 1, fresh until (8 bytes), the codec's flags (4), the codec's bytes
 *     a large value: the same with 1, 2, and a manifest of chunks in place of the codec's bytes
 *     a lease: 1, 0, state (1), id (12), trusted until (8), and then any stale value, as above
 *
 * A lease occupies the entry's key during a lookup. A write or an invalidation replaces it, so the lookup's `cas` then
 * fails. The oldest release writes only a lease's first two bytes, and ignores the rest.
 *
 * A fingerprint is the start of a lease's id. A value with a fingerprint, and a generation, use an unheld lease as their
 * envelope, each with its own bit in the state. So older versions of this library can read the first, and replace the
 * second.
 */
import { Buffer } from "node:buffer"
import { createHash, randomBytes, randomInt } from "node:crypto"
import { copyValue, type EagerCodec, type Payload } from "../../codec/eagerCodec.js"
import { CACHE_ENTRY } from "../../codec/flags.js"
import type { Encoded } from "../../codec/types.js"
import { type ByteString, copyOf } from "../../engine/protocol/bytes.js"
import { Hit } from "../../engine/protocol/reply.js"
import type { View } from "../../service/view.js"

const FORMAT_VERSION = 1
const [KIND_LEASE, KIND_VALUE, KIND_MANIFEST] = [0, 1, 2]
const [HELD, AFTER_FAILURE, FAILED, DIED, FINGERPRINTED, GENERATION] = [1, 2, 4, 8, 16, 32]
const [LEASE_ID, FINGERPRINT] = [12, 6]

/** Generations and fingerprints are integers below this. */
export const GENERATION_COUNT: number = 2 ** (8 * FINGERPRINT)

/** The size of a value's header, before the codec's bytes. */
export const VALUE_HEADER = 14

/** The size of a lease, before the stale value that it may embed. */
export const LEASE_HEADER = 23

/** A cached value, not yet decoded. */
export interface CachedValue extends Payload {
  readonly freshUntil: number
  /** Whether `value` is a manifest of chunks, rather than the codec's bytes. */
  readonly isManifest: boolean
}

/** The right to look a key up, and to store the result. */
export interface Lease {
  /** Kept when the lease is released and acquired again, so an equal id proves that no write has come between. */
  readonly id: ByteString
  readonly held: boolean
  /** Whether the last lookup under this lease failed, or returned a value that could not be stored. */
  readonly afterFailure: boolean
  /** After this time its owner counts as gone, unless the lease has a heartbeat. */
  readonly trustedUntil: number
  /** The failure that a released lease records for `retryAfter`. Its time is stored in place of `trustedUntil`. */
  readonly failure?: { readonly at: number; readonly isDefect: boolean } | undefined
}

/** The content of an entry's item. With neither a lease nor a value, it counts as empty. */
export interface Entry {
  readonly token: bigint
  readonly lease: Lease | undefined
  readonly cached: CachedValue | undefined
  /** That of a value or a lease that was written with one. Any other lease has a number that matches nothing. */
  readonly fingerprint: number | undefined
  /** Whether the item holds a generation, which means that the key's values are under versioned keys. */
  readonly isGeneration: boolean
  /** The item's flags, if it is not an entry that this release can read. */
  readonly foreignFlags: number | undefined
}

let processId: ByteString | undefined
let leaseCount = 0

/** A random generation, which in practice no item has had before. */
export const newGeneration = (): number => randomInt(GENERATION_COUNT - 1)

const leaseIdOf = (fingerprint: number, rest: number): ByteString => {
  const id = Buffer.allocUnsafe(LEASE_ID)
  id.writeUIntBE(fingerprint, 0, FINGERPRINT)
  id.writeUIntBE(rest, FINGERPRINT, LEASE_ID - FINGERPRINT)
  return id.toString("latin1")
}

/** A unique id for a lease. It starts with the fingerprint, if there is one. */
export const newLeaseId = (fingerprint?: number): ByteString => {
  if (fingerprint !== undefined) return leaseIdOf(fingerprint, newGeneration())
  const count = leaseCount++ >>> 0
  if (count === 0) processId = randomBytes(8).toString("latin1")
  return processId! + String.fromCharCode(count >>> 24, count >>> 16 & 255, count >>> 8 & 255, count & 255)
}

const withValue = (at: number, { flags, value }: Encoded, freshUntil: number, isManifest = false): Buffer => {
  const isText = typeof value === "string"
  const bytes = Buffer.allocUnsafe(at + VALUE_HEADER + (isText ? Buffer.byteLength(value) : value.length))
  bytes[at] = FORMAT_VERSION
  bytes[at + 1] = isManifest ? KIND_MANIFEST : KIND_VALUE
  bytes.writeDoubleBE(freshUntil, at + 2)
  bytes.writeUInt32BE(flags, at + 10)
  if (isText) bytes.write(value, at + VALUE_HEADER)
  else bytes.set(value, at + VALUE_HEADER)
  return bytes
}

/** Serializes a value. */
export const serializeValue = (encoded: Encoded, freshUntil: number): Buffer => withValue(0, encoded, freshUntil)

/** Sets the end of a serialized value's `ttl`, in place. */
export const setFreshUntil = (bytes: Buffer, freshUntil: number): Buffer => (bytes.writeDoubleBE(freshUntil, 2), bytes)

/** A serialized value, with a manifest in place of the codec's bytes. */
export const asManifest = (bytes: Uint8Array, manifest: Uint8Array): Buffer =>
  Buffer.concat([Uint8Array.of(FORMAT_VERSION, KIND_MANIFEST), bytes.subarray(2, VALUE_HEADER), manifest])

/** The manifest that an entry holds, if any. */
export const manifestIn = (entry: Entry | undefined): Uint8Array | undefined =>
  entry?.cached?.isManifest ? entry.cached.value as Uint8Array : undefined

/** Serializes a lease, with the stale value that it embeds. */
export const serializeLease = (lease: Lease, stale: CachedValue | undefined): Uint8Array => {
  const { afterFailure, failure, held, id, trustedUntil } = lease
  const bytes = stale === undefined
    ? Buffer.allocUnsafe(LEASE_HEADER)
    : withValue(LEASE_HEADER, stale, stale.freshUntil, stale.isManifest)
  bytes[0] = FORMAT_VERSION
  bytes[1] = KIND_LEASE
  bytes[2] = (held ? HELD : 0) | (afterFailure ? AFTER_FAILURE : 0) | (failure ? FAILED : 0)
    | (failure?.isDefect ? DIED : 0)
  for (let i = 0; i < LEASE_ID; i++) bytes[3 + i] = id.charCodeAt(i)
  bytes.writeDoubleBE(failure?.at ?? trustedUntil, 15)
  return bytes
}

const inLeaseEnvelope = (state: number, fingerprint: number, value: Uint8Array): Buffer => {
  const head = Buffer.alloc(LEASE_HEADER)
  head.set([FORMAT_VERSION, KIND_LEASE, state])
  head.writeUIntBE(fingerprint, 3, FINGERPRINT)
  return Buffer.concat([head, value])
}

/** Adds the fingerprint to a serialized value, if there is one. */
export const fingerprinted = (bytes: Uint8Array, fingerprint: number | undefined): Uint8Array =>
  fingerprint === undefined ? bytes : inLeaseEnvelope(FINGERPRINTED, fingerprint, bytes)

/** Serializes a generation. */
export const serializeGeneration = (generation: number): Uint8Array =>
  inLeaseEnvelope(GENERATION, generation, new Uint8Array())

const readValue = (codec: EagerCodec<unknown>, hit: Hit, at: number): CachedValue | undefined => {
  const { data, end } = hit
  const isManifest = data[at + 1] === KIND_MANIFEST
  if (end - at < VALUE_HEADER || (data[at + 1] !== KIND_VALUE && !isManifest)) return undefined
  const [flags, start] = [data.readUInt32BE(at + 10), at + VALUE_HEADER]
  const value = isManifest ? copyOf(data, start, end) : copyValue(codec, flags, hit, start)
  return { freshUntil: data.readDoubleBE(at + 2), flags, value, isManifest }
}

/** Parses the result of `serializeValue`, as a read would. */
export const valueOf = (codec: EagerCodec<unknown>, bytes: Buffer): CachedValue =>
  readValue(codec, new Hit(bytes, 0, bytes.length, CACHE_ENTRY, 0n), 0)!

const readLease = (data: Buffer, at: number): Lease => {
  const [state, time] = [data[at + 2]!, data.readDoubleBE(at + 15)]
  return {
    held: (state & HELD) !== 0,
    afterFailure: (state & AFTER_FAILURE) !== 0,
    id: data.toString("latin1", at + 3, at + 15),
    trustedUntil: time,
    failure: state & FAILED ? { at: time, isDefect: (state & DIED) !== 0 } : undefined
  }
}

/** Parses entries whose values are in this codec. */
export const entryView = (codec: EagerCodec<unknown>): View<Entry> => (hit) => {
  const { cas: token, data, end, flags, start } = hit
  const known = flags === CACHE_ENTRY && end - start >= 2 && data[start] === FORMAT_VERSION
  if (known && data[start + 1] === KIND_LEASE) {
    const isWhole = end - start >= LEASE_HEADER
    const state = isWhole ? data[start + 2]! : 0
    return {
      token,
      lease: isWhole && (state & (FINGERPRINTED | GENERATION)) === 0 ? readLease(data, start) : undefined,
      cached: readValue(codec, hit, start + LEASE_HEADER),
      fingerprint: isWhole ? data.readUIntBE(start + 3, FINGERPRINT) : undefined,
      isGeneration: (state & GENERATION) !== 0,
      foreignFlags: undefined
    }
  }
  const cached = known ? readValue(codec, hit, start) : undefined
  return {
    token,
    lease: undefined,
    cached,
    fingerprint: undefined,
    isGeneration: false,
    foreignFlags: cached === undefined ? flags : undefined
  }
}

/** Parses a generation. An entry under a primary key also serves as one: its hash changes with every write. */
export const generationView: View<number> = ({ cas, data, end, flags, start }) => {
  const isLease = flags === CACHE_ENTRY && end - start >= LEASE_HEADER && data[start + 1] === KIND_LEASE
  const state = isLease ? data[start + 2]! : FINGERPRINTED
  if (state & GENERATION) return data.readUIntBE(start + 3, FINGERPRINT)
  // A lease keeps its id through failed lookups. A cas token alone may repeat after the server restarts.
  const hash = state & FINGERPRINTED
    ? createHash("sha256").update(`${cas} `).update(data.subarray(start, end))
    : createHash("sha256").update(data.subarray(start + 3, start + 3 + LEASE_ID))
  return hash.digest().readUIntBE(0, FINGERPRINT)
}

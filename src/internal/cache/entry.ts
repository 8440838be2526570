/**
 * The stored form of a cache entry, under the item flag `CACHE_ENTRY`. Numbers are big-endian.
 *
 *     version 1 byte (1), kind 1 byte (0 vacant, 1 value)
 *     a value goes on: fresh until 8 bytes (Unix milliseconds, a double), the codec's flags 4 bytes, the codec's bytes
 */
import * as Effect from "effect/Effect"
import { Buffer } from "node:buffer"
import * as Key from "../../Key.js"
import { DecodeError } from "../../MemcachedError.js"
import { CACHE_ENTRY } from "../codec/flags.js"
import type { Encoded, Stored } from "../codec/types.js"
import { asBuffer, bytesOf } from "../engine/protocol/bytes.js"

const VERSION = 1
const [KIND_VACANT, KIND_VALUE] = [0, 1]
const HEADER = 14

/** A cached value, still in its codec's form. */
export interface Entry extends Stored {
  readonly freshUntil: number
}

/** Holds a missing key's place. Its cas token lets a lookup see whether anyone has written or invalidated since. */
export const VACANT: Uint8Array = Uint8Array.of(VERSION, KIND_VACANT)

/** The item that holds a key of a cache. The length keeps the name and the key apart. */
export const slotOf = (name: string, key: string): string => Key.escape(`cache:${name.length}:${name}:${key}`)

/** The item whose holder may replace the entry that has this token. A new entry thus has a new lock. */
export const lockOf = (slot: string, token: bigint): string => Key.escape(`lock:${token}:${slot}`)

/** An entry's bytes. */
export const writeEntry = ({ flags, value }: Encoded, freshUntil: number): Uint8Array => {
  const header = Buffer.of(VERSION, KIND_VALUE, ...new Uint8Array(HEADER - 2))
  header.writeDoubleBE(freshUntil, 2)
  header.writeUInt32BE(flags, 10)
  return Buffer.concat([header, bytesOf(value)])
}

/** The entry in an item, or `undefined` if it is vacant. */
export const readEntry = (slot: string, { flags, value }: Stored): Effect.Effect<Entry | undefined, DecodeError> => {
  const known = flags === CACHE_ENTRY && value[0] === VERSION
  if (known && value[1] === KIND_VACANT) return Effect.succeed(undefined)
  if (!known || value[1] !== KIND_VALUE || value.length < HEADER) {
    return Effect.fail(new DecodeError({ key: slot, flags, reason: `it is not a cache entry of version ${VERSION}` }))
  }
  const header = asBuffer(value)
  return Effect.succeed({
    freshUntil: header.readDoubleBE(2),
    flags: header.readUInt32BE(10),
    value: value.slice(HEADER)
  })
}

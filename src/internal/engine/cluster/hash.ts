/** libmemcached's key hashes, bit for bit as its x86-64 builds compute them. They decide where stored keys live. */
import type { ByteString } from "../protocol/bytes.js"
import { md5 } from "./md5.js"

/** An unsigned 32-bit hash. */
export type Hash = (key: ByteString) => number

/** C's `char` is signed on x86-64, so two of the hashes see 0xc3 as 0xffffffc3. */
const signedByte = (key: ByteString, index: number): number => key.charCodeAt(index) << 24 >> 24

const rotate = (word: number, bits: number): number => word << bits | word >>> 32 - bits

const oneAtATime: Hash = (key) => {
  let hash = 0
  for (let i = 0; i < key.length; i++) {
    hash = hash + signedByte(key, i) | 0
    hash = hash + (hash << 10) | 0
    hash ^= hash >>> 6
  }
  hash = hash + (hash << 3) | 0
  hash ^= hash >>> 11
  return hash + (hash << 15) >>> 0
}

const fnv1a: Hash = (key) => {
  let hash = 0x811c9dc5
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ signedByte(key, i), 0x01000193)
  return hash >>> 0
}

/** Bits 16 to 30 of CRC-32. `zlib.crc32` is missing before Node 20.15. */
const crc: Hash = (key) => {
  let sum = -1
  for (let i = 0; i < key.length; i++) {
    sum ^= key.charCodeAt(i)
    for (let bit = 0; bit < 8; bit++) sum = sum >>> 1 ^ -(sum & 1) & 0xedb88320
  }
  return ~sum >>> 16 & 0x7fff
}

const murmur3: Hash = (key) => {
  let hash = Math.imul(0xdeadbeef, key.length)
  for (let at = 0; at < key.length; at += 4) {
    let word = 0
    for (let i = Math.min(at + 4, key.length) - 1; i >= at; i--) word = word << 8 | key.charCodeAt(i)
    hash ^= Math.imul(rotate(Math.imul(word, 0xcc9e2d51), 15), 0x1b873593)
    if (at + 4 <= key.length) hash = Math.imul(rotate(hash, 13), 5) + 0xe6546b64 | 0
  }
  hash ^= key.length
  hash = Math.imul(hash ^ hash >>> 16, 0x85ebca6b)
  hash = Math.imul(hash ^ hash >>> 13, 0xc2b2ae35)
  return (hash ^ hash >>> 16) >>> 0
}

/** The hashes by their names in the `hash` option. */
export const hashes: Record<"default" | "crc" | "fnv1a_32" | "md5" | "murmur3", Hash> = {
  default: oneAtATime,
  crc,
  fnv1a_32: fnv1a,
  md5: (key) => md5(key)[0]!,
  murmur3
}

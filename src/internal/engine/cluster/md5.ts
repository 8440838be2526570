/** MD5 (RFC 1321). It is the default key hash, and for a short key the call into `node:crypto` costs more than this. */
import type { ByteString } from "../protocol/bytes.js"

const SINES = Int32Array.from({ length: 64 }, (_, i) => Math.floor(Math.abs(Math.sin(i + 1)) * 2 ** 32))
const SHIFTS = Uint8Array.of(7, 12, 17, 22, 5, 9, 14, 20, 4, 11, 16, 23, 6, 10, 15, 21)
const START = Int32Array.of(0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476)

const block = new Int32Array(16)
const state = new Int32Array(4)
const digest = new Uint32Array(state.buffer)

const mixBlock = (): void => {
  let a = state[0]!, b = state[1]!, c = state[2]!, d = state[3]!
  for (let i = 0; i < 64; i++) {
    const mixed = i < 16
      ? (b & c | ~b & d) + block[i]!
      : i < 32
      ? (d & b | ~d & c) + block[5 * i + 1 & 15]!
      : i < 48
      ? (b ^ c ^ d) + block[3 * i + 5 & 15]!
      : (c ^ (b | ~d)) + block[7 * i & 15]!
    const sum = a + mixed + SINES[i]! | 0
    const shift = SHIFTS[i >> 4 << 2 | i & 3]!
    a = d
    d = c
    c = b
    b = b + (sum << shift | sum >>> 32 - shift) | 0
  }
  state[0]! += a
  state[1]! += b
  state[2]! += c
  state[3]! += d
}

/** The digest as four little-endian words. The next call overwrites them. */
export const md5 = (bytes: ByteString): Uint32Array => {
  const { length } = bytes
  for (let i = 0; i < 4; i++) state[i] = START[i]!
  // The bytes are followed by 0x80, zeros, and their length in bits at the end of a block.
  for (let start = 0; start < length + 9; start += 64) {
    for (let i = 0; i < 16; i++) block[i] = 0
    for (let at = start; at <= length && at < start + 64; at++) {
      block[at >> 2 & 15]! |= (at < length ? bytes.charCodeAt(at) : 0x80) << 8 * (at & 3)
    }
    if (start + 64 >= length + 9) block[14] = 8 * length
    mixBlock()
  }
  return digest
}

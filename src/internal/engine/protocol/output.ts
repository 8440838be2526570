/** The write buffer that requests are encoded into. */
import { Buffer } from "node:buffer"
import type { ByteString } from "./bytes.js"
import type { Request } from "./request.js"

/** Send the buffer once it holds this many bytes. The server can then start work, and the slab need not grow. */
export const SEND_THRESHOLD: number = 64 * 1024

const SLAB = 2 * SEND_THRESHOLD
const EMPTY = Buffer.alloc(0)

/** Collects the bytes of one write. What `take` returns stays unchanged until `recycle`, so a socket may keep it. */
export class Output {
  private slab = EMPTY
  private start = 0
  private end = 0

  get length(): number {
    return this.end - this.start
  }

  /** Appends a key or protocol words. For so few bytes a loop is faster than a call into Node. */
  text(bytes: ByteString): this {
    const at = this.reserve(bytes.length)
    const slab = this.slab
    for (let i = 0; i < bytes.length; i++) slab[at + i] = bytes.charCodeAt(i)
    return this
  }

  /** Appends an unsigned 32-bit integer in decimal. */
  decimal(value: number): this {
    let digits = 1
    for (let bound = 10; bound <= value; bound *= 10) digits++
    const at = this.reserve(digits)
    for (let i = digits - 1; i >= 0; i--, value = (value / 10) >>> 0) this.slab[at + i] = 48 + value % 10
    return this
  }

  /** Appends an unsigned 32-bit integer, big-endian. */
  uint32(value: number): this {
    const at = this.reserve(4)
    const slab = this.slab
    slab[at] = value >>> 24
    slab[at + 1] = value >>> 16
    slab[at + 2] = value >>> 8
    slab[at + 3] = value
    return this
  }

  /** Appends an unsigned 64-bit integer, big-endian. */
  uint64(value: bigint): this {
    return value === 0n
      ? this.uint32(0).uint32(0)
      : this.uint32(Number(value >> 32n)).uint32(Number(value & 0xffffffffn))
  }

  /** Appends a request's value. */
  value({ size, value }: Request): this {
    const at = this.reserve(size)
    // A string with one byte per character is ASCII, so it needs no encoding.
    if (typeof value === "string") this.slab.write(value, at, size, size === value.length ? "latin1" : "utf8")
    else if (size > 0) this.slab.set(value, at)
    return this
  }

  take(): Buffer {
    const bytes = this.slab.subarray(this.start, this.end)
    this.start = this.end
    if (this.slab.length > SLAB) {
      this.slab = EMPTY
      this.start = this.end = 0
    }
    return bytes
  }

  /** Call this once the taken bytes are no longer in use. Reusing memory is much faster than touching new memory. */
  recycle(): void {
    if (this.length === 0) this.start = this.end = 0
  }

  /** Makes room for `size` more bytes, and returns their offset. */
  private reserve(size: number): number {
    if (this.end + size > this.slab.length) {
      const length = this.length
      // The extra 4 KiB saves a second copy of a large value when its CRLF follows.
      const slab = Buffer.allocUnsafe(Math.max(SLAB, 2 * length + size + 4096))
      this.slab.copy(slab, 0, this.start, this.end)
      this.slab = slab
      this.start = 0
      this.end = length
    }
    this.end += size
    return this.end - size
  }
}

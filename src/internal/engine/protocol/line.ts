/** A zero-copy tokenizer for the reply lines of the text protocols. */
import type { Buffer } from "node:buffer"
import type { ByteString } from "./bytes.js"
import { MAX_LINE, MAX_UINT64 } from "./limits.js"
import { BrokenStream, MALFORMED } from "./session.js"

const [LF, CR, SPACE] = [10, 13, 32]

/** A cursor over one reply line. A session reuses one instance for all its lines. */
export class Line {
  data!: Buffer
  at = 0
  /** Where the line's text ends. */
  private stop = 0
  /** Where the next line starts. */
  next = 0
  /** Where the bytes received so far end. */
  private end = 0

  /** Moves to the line that starts at `at`. Returns false if the line is incomplete. */
  open(data: Buffer, at: number, end: number): boolean {
    const limit = Math.min(end, at + MAX_LINE)
    let feed = at
    while (feed < limit && data[feed] !== LF) feed++
    if (feed === at + MAX_LINE) throw new BrokenStream(`a reply line is over the limit of ${MAX_LINE} bytes`)
    if (feed === end) return false
    this.data = data
    this.at = at
    // The lines of a dump end in a bare LF.
    this.stop = feed > at && data[feed - 1] === CR ? feed - 1 : feed
    this.next = feed + 1
    this.end = end
    return true
  }

  get ended(): boolean {
    return this.at === this.stop
  }

  /** Consumes `word` if it is the next whole word. */
  word(word: ByteString): boolean {
    const { at, data, stop } = this
    const after = at + word.length
    if (after > stop || (after < stop && data[after] !== SPACE)) return false
    // Compare from the end, where keys tend to differ.
    for (let i = word.length - 1; i >= 0; i--) if (data[at + i] !== word.charCodeAt(i)) return false
    this.skipSpaces(after)
    return true
  }

  /** Consumes one byte. */
  byte(): number {
    return this.data[this.at++]!
  }

  /** Consumes the rest of a word. */
  token(): ByteString {
    const start = this.at
    while (this.at < this.stop && this.data[this.at] !== SPACE) this.at++
    const token = this.data.toString("latin1", start, this.at)
    this.skipSpaces(this.at)
    return token
  }

  /** Consumes the rest of a word as an unsigned 32-bit integer. */
  uint32(): number {
    const value = this.digits()
    if (value > 0xffffffff) throw new BrokenStream(MALFORMED)
    return value
  }

  /** Consumes the rest of a word as an unsigned 64-bit integer. */
  uint64(): bigint {
    const start = this.at
    const rounded = this.digits()
    if (rounded <= Number.MAX_SAFE_INTEGER) return BigInt(rounded)
    const value = BigInt(this.data.toString("latin1", start, this.at))
    if (value > MAX_UINT64) throw new BrokenStream(MALFORMED)
    return value
  }

  /** Consumes the rest of the line. */
  rest(): string {
    const start = this.at
    this.at = this.stop
    return this.data.toString("utf8", start, this.stop)
  }

  /** Where the data block of `size` bytes after this line ends, including its CRLF, or -1 if it is incomplete. */
  block(size: number): number {
    const stop = this.next + size
    if (stop + 2 > this.end) return -1
    if (this.data[stop] !== CR || this.data[stop + 1] !== LF) throw new BrokenStream(MALFORMED)
    return stop + 2
  }

  /** The bytes received after this line. */
  following(): Buffer {
    return this.data.subarray(this.next, this.end)
  }

  /** Some releases put two spaces between words. */
  private skipSpaces(at: number): void {
    while (at < this.stop && this.data[at] === SPACE) at++
    this.at = at
  }

  private digits(): number {
    const { data, stop } = this
    let at = this.at
    let value = 0
    for (; at < stop && data[at] !== SPACE; at++) {
      const digit = data[at]! - 48
      if (digit < 0 || digit > 9) throw new BrokenStream(MALFORMED)
      value = value * 10 + digit
    }
    if (at === this.at) throw new BrokenStream(MALFORMED)
    this.skipSpaces(at)
    return value
  }
}

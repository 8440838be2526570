/**
 * Writing to a stream that is, or may be, TLS. memcached reads a record only as far as its buffer has room, and may
 * leave the rest unread until further bytes come. A last record of one byte cannot be left half read.
 */
import { Buffer } from "node:buffer"

/** The most bytes in a TLS record. That is the size of memcached's buffer too, so one record alone is safe. */
export const RECORD: number = 16 * 1024

/** Hands a stream one piece at a time, since it would join those that wait, and the last byte of a large one apart. */
export class Outbox {
  /** The bytes that the stream has not taken yet. */
  buffered = 0
  private readonly waiting: Array<Buffer> = []

  /** @param send Calls back, never at once, when the stream has taken the piece. */
  constructor(
    private readonly send: (piece: Buffer, then: () => void) => void,
    private readonly onDrain: () => void
  ) {}

  write(bytes: Buffer): void {
    const idle = this.buffered === 0
    this.waiting.push(bytes)
    this.buffered += bytes.length
    if (idle) this.sendWaiting()
  }

  private sendWaiting(): void {
    const bytes = this.waiting.length === 1 ? this.waiting.pop()! : Buffer.concat(this.waiting.splice(0))
    const done = (): void => {
      this.buffered -= bytes.length
      if (this.buffered === 0) this.onDrain()
      else this.sendWaiting()
    }
    if (bytes.length <= RECORD) this.send(bytes, done)
    else this.send(bytes.subarray(0, -1), () => this.send(bytes.subarray(-1), done))
  }
}

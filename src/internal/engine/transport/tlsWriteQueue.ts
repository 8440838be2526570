/**
 * Works around a stall in memcached's TLS. The server reads a record only as far as its buffer has room, and may leave
 * the rest unread until more bytes arrive. So a large write ends with a one-byte record, which cannot be half read.
 */
import { Buffer } from "node:buffer"

/** The largest TLS record. memcached's buffer has the same size, so a single record is safe. */
export const MAX_TLS_RECORD: number = 16 * 1024

/** Keeps one write in flight, because a stream coalesces queued writes. Sends a large write's last byte separately. */
export class TlsWriteQueue {
  /** The bytes that the stream has not accepted yet. */
  buffered = 0
  private readonly waiting: Array<Buffer> = []

  /** @param send Calls back asynchronously once the stream has accepted the bytes. */
  constructor(
    private readonly send: (bytes: Buffer, then: () => void) => void,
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
    if (bytes.length <= MAX_TLS_RECORD) this.send(bytes, done)
    else this.send(bytes.subarray(0, -1), () => this.send(bytes.subarray(-1), done))
  }
}

import type { Buffer } from "node:buffer"
import type { Fault } from "../protocol/reply.js"

/** A byte stream to a server. */
export interface Wire {
  /** The bytes that the operating system has not taken yet. */
  readonly buffered: number
  /**
   * Whether it works out of our sight. It may then hold bytes that no longer count as `buffered`, and may join writes
   * before it encrypts them, which would undo an `Outbox`'s work.
   */
  readonly opaque?: boolean
  /** Resolves once the stream is closed. */
  readonly released: Promise<void>
  write(bytes: Buffer): void
  destroy(): void
}

/** What a wire reports. None of these is called before the wire has been returned to its owner. */
export interface WireEvents {
  onOpen(): void
  /** `chunk[0..length)` is only lent for the call. */
  onData(chunk: Buffer, length: number): void
  /** `buffered` has fallen to zero. */
  onDrain(): void
  /** The stream broke, or the server closed it. */
  abort(fault: Fault): void
}

/** Opens a wire. */
export type Dial = (events: WireEvents) => Wire

/** The reason when the other side hangs up. */
export const HUNG_UP = "the server closed the connection"

/** The byte stream under a `Connection`. Node's sockets and Effect's platform sockets each implement it. */
import type { Buffer } from "node:buffer"
import type { Fault } from "../protocol/reply.js"

/** A byte stream to a server. */
export interface Wire {
  /** The bytes that the operating system has not accepted yet. */
  readonly buffered: number
  /**
   * Whether the stream has buffers that we cannot observe. It may then hold bytes that no longer count as `buffered`,
   * and may coalesce writes before it encrypts them, which defeats a `TlsWriteQueue`.
   */
  readonly hasHiddenBuffers?: boolean
  /** Resolves once the stream is closed. */
  readonly released: Promise<void>
  write(bytes: Buffer): void
  destroy(): void
}

/** A wire's callbacks. None is called before `Dial` has returned. */
export interface WireEvents {
  onOpen(): void
  /** `chunk[0..length)` is valid only during the call. */
  onData(chunk: Buffer, length: number): void
  /** `buffered` has fallen to zero. */
  onDrain(): void
  /** The stream broke, or the server closed it. */
  abort(fault: Fault): void
}

/** Opens a wire. */
export type Dial = (events: WireEvents) => Wire

/** The fault's reason when the peer closes the connection. */
export const HUNG_UP = "the server closed the connection"

/** Delays dialling until `ready` resolves. Does not dial if the wire was destroyed meanwhile. */
export const dialAfter = (ready: Promise<unknown>, dial: Dial): Dial => (events) => {
  let wire: Wire | undefined
  let destroyed = false
  return {
    get buffered() {
      return wire?.buffered ?? 0
    },
    get hasHiddenBuffers() {
      return wire?.hasHiddenBuffers ?? false
    },
    released: ready.then(() => destroyed ? undefined : (wire = dial(events)).released),
    write: (bytes) => wire!.write(bytes),
    destroy() {
      destroyed = true
      wire?.destroy()
    }
  }
}

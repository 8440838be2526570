/** The interface that stream connections and UDP sockets share, and their common limits. */
import type { Queue } from "../protocol/queue.js"
import { CANCELLED, type Fault } from "../protocol/reply.js"
import type { Request } from "../protocol/request.js"

/** The bytes that a channel buffers for a slow server. Beyond this, backpressure applies to `noreply` writes too. */
export const MAX_BUFFERED: number = 1024 * 1024

/**
 * The bytes of `noreply` writes that succeed within one event-loop iteration. Further writes wait for its end, so that
 * a loop of them cannot starve I/O.
 */
export const MAX_QUIET_BURST: number = 32 * 1024

/** A stream connection or a UDP socket to one server. It opens when it is created, and never reconnects. */
export interface Channel {
  /** Whether the server was reached, and the login accepted. */
  readonly opened: boolean
  /** Whether the server has answered a request. */
  readonly answered: boolean
  /** Whether the server may not have processed every submitted request yet. */
  readonly hasOutstanding: boolean
  /** When a caller's request was last written, on the `realNow` clock. Infinity while anything awaits writing. */
  readonly wroteAt: number
  /** Resolves once the channel's sockets are closed. */
  readonly released: Promise<void>
  /** Queues a request. It is always settled, synchronously or later. */
  submit(request: Request): void
  /** Closes gracefully: once all queued requests are written and answered, or after the timeout. */
  close(): void
  /** Closes at once, and fails all outstanding requests. */
  abort(fault: Fault): void
}

/** Called once, when a channel stops accepting requests, and before it fails the outstanding ones. */
export type OnEnd = (fault: Fault) => void

/**
 * Adds troubleshooting hints to the fault of a channel that never got a reply. `hadConnected`: the socket had opened.
 */
export type AddHints = (fault: Fault, hadConnected: boolean) => Fault

/** Frees the memory of abandoned requests, both queued and written. */
export const releaseAbandoned = (queued: Queue<Request>, written: ReadonlyArray<Request>): void => {
  for (const request of queued.remove((request) => request.abandoned())) request.settle(CANCELLED)
  for (const request of written) request.releaseIfAbandoned()
}

import type { Queue } from "../protocol/queue.js"
import { ABANDONED, type Fault } from "../protocol/reply.js"
import type { Request } from "../protocol/request.js"

/** The bytes that a channel holds for a server that does not keep up. Beyond them, even `noreply` writes wait. */
export const MAX_BUFFERED: number = 1024 * 1024

/** So much `noreply` succeeds in one turn of the event loop. The next waits for its end, so that a loop of them lets I/O happen. */
export const QUIET_BURST: number = 32 * 1024

/** A way to one server: a stream connection or a UDP socket. It opens when it is made, and never again. */
export interface Channel {
  /** Whether the server was reached, and the login accepted. */
  readonly opened: boolean
  /** Whether the server has answered a request. */
  readonly answered: boolean
  /** Whether the server may not have dealt with all that it was given. */
  readonly behind: boolean
  /** In real time, when a caller's request was last written. Infinity while anything is still to be. */
  readonly wroteAt: number
  /** Resolves once nothing of the channel is left. */
  readonly released: Promise<void>
  /** Queues a request. It is always settled, now or later. */
  submit(request: Request): void
  /** Ends once what is queued is written and answered, or the timeout has passed. */
  close(): void
  /** Ends now, and fails whatever is waiting. */
  abort(fault: Fault): void
}

/** Called once, when a channel stops taking requests for good, and before it fails those that were waiting. */
export type OnEnd = (fault: Fault) => void

/** Adds what to try to the fault of a channel that was never answered. `reached`: the socket had opened. */
export type Advise = (fault: Fault, reached: boolean) => Fault

/** Frees the values of calls that have ended, while they wait to be written or answered. */
export const letGo = (queued: Queue<Request>, written: ReadonlyArray<Request>): void => {
  for (const request of queued.remove((request) => request.abandoned())) request.settle(ABANDONED)
  for (const request of written) request.letGo()
}

/**
 * Sends consecutive conditional writes of one item, each derived from the one before, as a single request: the last
 * write's value under the first write's condition (its cas token, or `add`).
 */
import type { Destination } from "../cluster/backend.js"
import { bytesOf } from "../protocol/bytes.js"
import {
  CANCELLED,
  EXISTS,
  Hit,
  isStorageError,
  MISSING,
  NOT_STORED,
  OK,
  type Reply,
  type Status
} from "../protocol/reply.js"
import { type Receiver, Request, type WriteTime } from "../protocol/request.js"
import type { Ticket } from "./ticket.js"

/** A request, with the ticket of the update that issued it. */
export interface UpdateRequest {
  readonly ticket: Ticket
  readonly request: Request
}

/** Answers a conditional write as the server would if another write had come first. */
export const rejectAsConflict = (request: Request): void => request.settle(request.op === "add" ? NOT_STORED : EXISTS)

/** Writes that succeed or fail together. If any of their callers is gone before the send, none is sent. */
export class CoalescedWrite implements Receiver {
  private readonly writes: Array<UpdateRequest> = []
  private sent = false

  /** @param onEnd Called with the server's reply, after each write has been answered. */
  constructor(private readonly onEnd: (reply: Reply) => void) {}

  add(write: UpdateRequest): void {
    this.writes.push(write)
  }

  /** What a read would return once the writes are stored. */
  get bufferedItem(): Hit | Status {
    const { flags, ttl, value } = this.writes.at(-1)!.request
    const data = bytesOf(value)
    return ttl === 0 ? MISSING : new Hit(data, 0, data.length, flags, this.first.operand)
  }

  send(destination: Destination): void {
    // `operand` is the cas token.
    const { key, operand, op } = this.first
    const last = this.writes.at(-1)!.request
    const coalesced = new Request(op, key).withValue(last.value).withExpiryOf(last).to(this)
    destination.submit(Object.assign(coalesced, { flags: last.flags, operand }))
  }

  abandoned(write?: WriteTime): boolean {
    const isAbandoned = ({ request }: UpdateRequest): boolean => request.abandoned(write)
    return this.sent ? this.writes.every(isAbandoned) : this.writes.some(isAbandoned)
  }

  onSent(): void {
    this.sent = true
    for (const { request } of this.writes) request.sent = true
  }

  receive(reply: Reply): void {
    // If the server refused the value, each update retries alone, so that only the one at fault fails. That is unsafe
    // after a proxy's error, which may follow a write that took effect, and after a refusal that may have deleted the
    // item, since the retry would start from a miss.
    const retrySeparately = reply.kind === "error" && this.writes.length > 1 && isStorageError(reply)
      && !reply.mayHaveDeleted
    for (const { request, ticket } of this.writes) {
      if (reply === CANCELLED || retrySeparately) {
        ticket.abortWrite()
        ticket.mayCoalesce &&= !retrySeparately
        rejectAsConflict(request)
      } else if (request === this.first || reply === OK || reply.kind === "fault" || reply.kind === "error") {
        request.settle(reply)
      } else {
        rejectAsConflict(request)
      }
    }
    this.onEnd(reply)
  }

  private get first(): Request {
    return this.writes[0]!.request
  }
}

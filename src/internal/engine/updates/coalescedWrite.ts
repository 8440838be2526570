import type { Destination } from "../cluster/backend.js"
import { bytesOf } from "../protocol/bytes.js"
import {
  ABANDONED,
  EXISTS,
  Hit,
  isServersOwn,
  MISSING,
  NOT_STORED,
  OK,
  type Reply,
  type Status
} from "../protocol/reply.js"
import { type Receiver, Request, type WriteTime } from "../protocol/request.js"
import type { Ticket } from "./ticket.js"

/** A request, and the update that has made it. */
export interface Participant {
  readonly ticket: Ticket
  readonly request: Request
}

/** Answers a write as if another had come first. */
export const lose = (request: Request): void => request.settle(request.op === "add" ? NOT_STORED : EXISTS)

/**
 * The writes of one item, each made from the one before, as one: the last value, on the first one's condition. They
 * stand or fall together, so it is not sent once any of their callers has gone.
 */
export class CoalescedWrite implements Receiver {
  private readonly writes: Array<Participant> = []
  private sent = false

  /** @param onEnd Told what became of it, after those who wrote. */
  constructor(private readonly onEnd: (reply: Reply) => void) {}

  add(write: Participant): void {
    this.writes.push(write)
  }

  /** What a read would give once it is stored. */
  get draft(): Hit | Status {
    const { flags, ttl, value } = this.writes.at(-1)!.request
    const data = bytesOf(value)
    return ttl === 0 ? MISSING : new Hit(data, 0, data.length, flags, this.first.number)
  }

  send(destination: Destination): void {
    const { key, number, op } = this.first
    const last = this.writes.at(-1)!.request
    const coalesced = new Request(op, key).carrying(last.value).expiringAs(last).to(this)
    destination.submit(Object.assign(coalesced, { flags: last.flags, number }))
  }

  abandoned(write?: WriteTime): boolean {
    return this.writes[this.sent ? "every" : "some"](({ request }) => request.abandoned(write))
  }

  onSent(): void {
    this.sent = true
    for (const { request } of this.writes) request.sent = true
  }

  receive(reply: Reply): void {
    // A proxy's error may follow a write that took effect, so only the server's own allows another try.
    // Nor does one that has cost the item: the next try would start from nothing.
    const someoneToBlame = reply.kind === "refusal" && this.writes.length > 1 && isServersOwn(reply)
      && !reply.mayHaveDeleted
    for (const { request, ticket } of this.writes) {
      if (reply === ABANDONED || someoneToBlame) {
        ticket.setBack()
        ticket.shares &&= !someoneToBlame
        lose(request)
      } else if (request === this.first || reply === OK || reply.kind === "fault" || reply.kind === "refusal") {
        request.settle(reply)
      } else {
        lose(request)
      }
    }
    this.onEnd(reply)
  }

  private get first(): Request {
    return this.writes[0]!.request
  }
}

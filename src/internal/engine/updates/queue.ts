/**
 * Serializes one client's atomic updates (`modify` calls) of one item, and coalesces their writes. Run concurrently,
 * all but one would fail each compare-and-swap. One cycle goes like this:
 *
 * 1. The queue reads the item, and answers the first update's `gets` with it. That update is now the active one.
 * 2. The active update computes its new value, in its own fiber, and issues a `cas` or an `add`.
 * 3. The queue buffers that write, and answers the next update's `gets` with the buffered value: a dirty read.
 * 4. When no update is left, or the next is slow, the queue sends the buffered writes as one, and answers each.
 *
 * An update that made a dirty read and writes nothing (it failed, or had nothing to store) sends a second `gets`. The
 * answer to this confirming read says whether the value that it saw was stored.
 *
 * Each read and write is an ordinary command of its own caller, so it has already been validated, routed and timed.
 */
import { Buffer } from "node:buffer"
import { clearTimer, realNow, setTimeout } from "../clock.js"
import type { Destination } from "../cluster/backend.js"
import type { ByteString } from "../protocol/bytes.js"
import { CANCELLED, Hit, MISSING, OK, type Reply } from "../protocol/reply.js"
import { type Receiver, Request, type WriteTime } from "../protocol/request.js"
import { CoalescedWrite, type UpdateRequest } from "./coalescedWrite.js"
import { INITIAL_HOLD_TIMEOUT, type Ticket } from "./ticket.js"

/** A buffered write waits for further writes for half a round trip, but at least this many milliseconds. */
const MIN_COALESCE_WINDOW = 2

/** An update's `gets`, waiting for the queue to answer it. */
interface QueuedRead extends UpdateRequest {
  readonly destination: Destination
  /** How many reads the queue had sent when this one arrived. Their replies may predate the call. */
  readonly readCountAtJoin: number
}

/** One read of the item from the server, the updates that are served from it, and their one write. */
interface Cycle {
  readonly destination: Destination
  /** The server's reply to the read: a hit or a miss. */
  readonly item: Reply
  /** The read's round trip, in milliseconds. */
  readonly readTime: number
  /** A live iterator over the waiting reads, so it also yields those that arrive during the cycle. */
  readonly reads: Iterator<QueuedRead, undefined>
  /** The confirming reads of updates that made a dirty read and wrote nothing. The write's reply answers them. */
  readonly confirmations: Array<QueuedRead>
  /** The update whose read has been answered, and whose write the queue is waiting for. */
  active?: Ticket | undefined
  coalesced?: CoalescedWrite
  timer?: NodeJS.Timeout
}

/** A hit points into the socket's buffer, so it must be copied to outlive the callback. */
const copyHit = (hit: Hit): Hit => {
  const data = Buffer.from(hit.data.subarray(hit.start, hit.end))
  return new Hit(data, 0, data.length, hit.flags, hit.cas)
}

/** The queue of one item. It calls `onEmpty` once no update is left. */
export class UpdateQueue implements Receiver {
  private readonly waiting = new Set<QueuedRead>()
  private readCount = 0
  private readFrom: Destination | undefined
  private readStartedAt = 0
  private cycle: Cycle | undefined

  constructor(private readonly key: ByteString, private readonly onEmpty: () => void) {}

  /** Queues an update's read. */
  join(ticket: Ticket, request: Request, destination: Destination): void {
    this.enqueue({ ticket, request, destination, readCountAtJoin: this.readCount })
    if (this.readCount === 0) this.readItem()
  }

  /** Holds the active update's confirming read until the write is answered. Returns false for any other read. */
  holdConfirmation(ticket: Ticket, request: Request, destination: Destination): boolean {
    const { cycle } = this
    if (cycle?.active !== ticket || !ticket.dirtyRead) return false
    cycle.confirmations.push({ ticket, request, destination, readCountAtJoin: this.readCount })
    this.serveNext(cycle)
    return true
  }

  /** Buffers the active update's write. Returns false if the write cannot be coalesced. */
  bufferWrite(ticket: Ticket, request: Request, destination: Destination): boolean {
    const { cycle } = this
    if (cycle?.active !== ticket || !ticket.mayCoalesce || cycle.destination !== destination) return false
    if (cycle.coalesced === undefined) {
      cycle.coalesced = new CoalescedWrite((reply) => this.onWritten(cycle, reply))
      // The first writer now waits for the updates behind it, so bound that delay.
      const window = Math.min(Math.max(MIN_COALESCE_WINDOW, cycle.readTime / 2), INITIAL_HOLD_TIMEOUT)
      this.setTimer(cycle, window, () => this.endCycle(cycle))
    }
    cycle.coalesced.add({ ticket, request })
    this.serveNext(cycle)
    return true
  }

  abandoned(write?: WriteTime): boolean {
    for (const { request } of this.waiting) if (!request.abandoned(write)) return false
    return true
  }

  onSent(): void {
    for (const { readCountAtJoin, request } of this.waiting) request.sent ||= readCountAtJoin < this.readCount
  }

  /** Receives the reply to the queue's own read, and starts a cycle. */
  receive(reply: Reply): void {
    if (reply.kind !== "hit" && reply.kind !== "missing") {
      for (const read of this.waiting) this.answer(read, reply)
      return this.readItem()
    }
    const item = reply.kind === "hit" ? copyHit(reply) : reply
    const readTime = realNow() - this.readStartedAt
    this.cycle = { destination: this.readFrom!, item, readTime, reads: this.waiting.values(), confirmations: [] }
    this.serveNext(this.cycle)
  }

  private enqueue(read: QueuedRead): void {
    this.waiting.add(read)
    read.ticket.leave = () => {
      this.waiting.delete(read)
      read.ticket.leave = undefined
      // The request must still be settled. Usually its caller is gone, so it is dropped without being sent.
      read.destination.submit(read.request)
    }
  }

  private answer(read: QueuedRead, reply: Reply, leave?: () => void): void {
    this.waiting.delete(read)
    read.ticket.leave = leave
    read.request.settle(reply)
  }

  /** Reads the item from the server for the next cycle, unless no update is waiting. */
  private readItem(): void {
    const [first] = this.waiting
    if (first === undefined) return this.onEmpty()
    this.readCount++
    this.readFrom = first.destination
    this.readStartedAt = realNow()
    this.readFrom.submit(new Request("gets", this.key).to(this))
  }

  /** Makes the next waiting update the active one and answers its read, or else ends the cycle. */
  private serveNext(cycle: Cycle): void {
    this.clearActive(cycle)
    const next = cycle.reads.next().value
    if (next === undefined || next.destination !== cycle.destination) return this.endCycle(cycle)
    const { readCountAtJoin, ticket } = next
    const joinedAfterRead = readCountAtJoin === this.readCount
    // The item may predate a later call, so that is served only behind a write, whose `cas` proves the item current.
    if (cycle.coalesced === undefined ? joinedAfterRead : !ticket.mayCoalesce) return this.endCycle(cycle)
    if (cycle.timer === undefined || !ticket.mayCoalesce) {
      this.setTimer(cycle, ticket.holdTimeout, () => (cycle.active!.onHoldTimeout(), this.endCycle(cycle)))
    }
    cycle.active = ticket
    ticket.dirtyRead = cycle.coalesced !== undefined
    ticket.writeIssued = false
    const leave = (): void => ticket.writeIssued ? this.endCycle(cycle) : this.serveNext(cycle)
    this.answer(next, cycle.coalesced?.bufferedItem ?? cycle.item, leave)
  }

  private setTimer(cycle: Cycle, millis: number, then: () => void): void {
    clearTimer(cycle.timer)
    cycle.timer = setTimeout(then, millis)
  }

  private clearActive(cycle: Cycle): void {
    if (cycle.active !== undefined) cycle.active.leave = undefined
    cycle.active = undefined
  }

  private endCycle(cycle: Cycle): void {
    this.clearActive(cycle)
    clearTimer(cycle.timer)
    this.cycle = undefined
    if (cycle.coalesced === undefined) this.readItem()
    else cycle.coalesced.send(cycle.destination)
  }

  private onWritten({ confirmations }: Cycle, reply: Reply): void {
    for (const read of confirmations) {
      const { request, ticket } = read
      ticket.readConfirmed = reply === OK
      // A confirmed update ignores the reply's content.
      if (ticket.readConfirmed || ticket.ended) request.settle(MISSING)
      else if (reply.kind === "fault" && reply !== CANCELLED) request.settle(reply)
      else this.enqueue(read)
    }
    // The failed write may have deleted the item, and the waiting updates must not rebuild it from nothing.
    if (reply.kind === "error" && reply.mayHaveDeleted) {
      for (const read of this.waiting) this.answer(read, reply)
    }
    this.readItem()
  }
}

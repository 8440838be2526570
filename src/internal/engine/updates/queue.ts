/**
 * Serializes one client's atomic updates (`modify` calls) of one item, and coalesces their writes. Run concurrently,
 * all but one would fail each compare-and-swap. One cycle goes like this:
 *
 * 1. The queue reads the item, and answers the first update's `gets` with it. That update is now the active one.
 * 2. The active update computes its new value, in its own fiber, and issues a `cas` or an `add`.
 * 3. The queue buffers that write, and answers the next update's `gets` with the buffered value: a dirty read.
 * 4. When no update is left, or the next is slow, the queue sends the buffered writes as one, and answers each.
 *
 * Each read and write is an ordinary command of its own caller, so it has already been validated, routed and timed.
 */
import { Buffer } from "node:buffer"
import { clearTimer, realNow, setTimeout } from "../clock.js"
import type { Destination } from "../cluster/backend.js"
import type { ByteString } from "../protocol/bytes.js"
import { ABANDONED, Hit, MISSING, OK, type Reply } from "../protocol/reply.js"
import { type Receiver, Request, type WriteTime } from "../protocol/request.js"
import { CoalescedWrite, type Participant } from "./coalescedWrite.js"
import { PATIENCE, type Ticket } from "./ticket.js"

/** A buffered write waits for further writes for half a round trip, but at least this many milliseconds. */
const MIN_GRACE = 2

/** An update's `gets`, waiting for the queue to answer it. */
interface Reader extends Participant {
  readonly destination: Destination
  /** How many reads the queue had sent when this one arrived. Their replies may predate the call. */
  readonly missed: number
}

/** One read of the item from the server, the updates that are served from it, and their one write. */
interface Round {
  readonly destination: Destination
  /** The server's reply to the read: a hit or a miss. */
  readonly item: Reply
  /** The read's round trip, in milliseconds. */
  readonly readTime: number
  /** A live iterator over the waiting reads, so it also yields those that arrive during the cycle. */
  readonly readers: Iterator<Reader, undefined>
  /** The confirming reads of updates that made a dirty read and wrote nothing. The write's reply answers them. */
  readonly onlookers: Array<Reader>
  /** The update whose read has been answered, and whose write the queue is waiting for. */
  holder?: Ticket | undefined
  coalesced?: CoalescedWrite
  timer?: NodeJS.Timeout
}

/** A hit points into the socket's buffer, so it must be copied to outlive the callback. */
const owned = (hit: Hit): Hit => {
  const data = Buffer.from(hit.data.subarray(hit.start, hit.end))
  return new Hit(data, 0, data.length, hit.flags, hit.cas)
}

/** The queue of one item. It calls `onEmpty` once no update is left. */
export class UpdateQueue implements Receiver {
  private readonly waiting = new Set<Reader>()
  private reads = 0
  private asked: Destination | undefined
  private askedAt = 0
  private round: Round | undefined

  constructor(private readonly key: ByteString, private readonly onEnd: () => void) {}

  /** Queues an update's read. */
  join(ticket: Ticket, request: Request, destination: Destination): void {
    this.wait({ ticket, request, destination, missed: this.reads })
    if (this.reads === 0) this.ask()
  }

  /** Holds the active update's confirming read until the write is answered. Returns false for any other read. */
  watch(ticket: Ticket, request: Request, destination: Destination): boolean {
    const { round } = this
    if (round?.holder !== ticket || !ticket.provisional) return false
    round.onlookers.push({ ticket, request, destination, missed: this.reads })
    this.pass(round)
    return true
  }

  /** Buffers the active update's write. Returns false if the write cannot be coalesced. */
  keep(ticket: Ticket, request: Request, destination: Destination): boolean {
    const { round } = this
    if (round?.holder !== ticket || !ticket.shares || round.destination !== destination) return false
    if (round.coalesced === undefined) {
      round.coalesced = new CoalescedWrite((reply) => this.onWritten(round, reply))
      // // The first writer now waits for the updates behind it, so bound that delay.
      this.limit(round, Math.min(Math.max(MIN_GRACE, round.readTime / 2), PATIENCE), () => this.close(round))
    }
    round.coalesced.add({ ticket, request })
    this.pass(round)
    return true
  }

  abandoned(write?: WriteTime): boolean {
    for (const { request } of this.waiting) if (!request.abandoned(write)) return false
    return true
  }

  onSent(): void {
    for (const { missed, request } of this.waiting) request.sent ||= missed < this.reads
  }

  /** Receives the reply to the queue's own read, and starts a cycle. */
  receive(reply: Reply): void {
    if (reply.kind !== "hit" && reply.kind !== "missing") {
      for (const reader of this.waiting) this.answer(reader, reply)
      return this.ask()
    }
    const item = reply.kind === "hit" ? owned(reply) : reply
    this.pass(
      this.round = {
        destination: this.asked!,
        item,
        readTime: realNow() - this.askedAt,
        readers: this.waiting.values(),
        onlookers: []
      }
    )
  }

  private wait(reader: Reader): void {
    this.waiting.add(reader)
    reader.ticket.leave = () => {
      this.waiting.delete(reader)
      reader.ticket.leave = undefined
      // // The request must still be settled. Usually its caller is gone, so it is dropped without being sent.
      reader.destination.submit(reader.request)
    }
  }

  private answer(reader: Reader, reply: Reply, leave?: () => void): void {
    this.waiting.delete(reader)
    reader.ticket.leave = leave
    reader.request.settle(reply)
  }

  /** Reads the item from the server for the next cycle, unless no update is waiting. */
  private ask(): void {
    const [first] = this.waiting
    if (first === undefined) return this.onEnd()
    this.reads++
    this.asked = first.destination
    this.askedAt = realNow()
    this.asked.submit(new Request("gets", this.key).to(this))
  }

  /** Makes the next waiting update the active one and answers its read, or else ends the cycle. */
  private pass(round: Round): void {
    this.release(round)
    const next = round.readers.next().value
    if (next === undefined || next.destination !== round.destination) return this.close(round)
    const { missed, ticket } = next
    // // A call that arrived after the read was sent may use it only behind a write, whose `cas` proves it was current.
    if (round.coalesced === undefined ? missed === this.reads : !ticket.shares) return this.close(round)
    if (round.timer === undefined || !ticket.shares) {
      this.limit(round, ticket.patience, () => (round.holder!.overtake(), this.close(round)))
    }
    round.holder = ticket
    ticket.provisional = round.coalesced !== undefined
    ticket.wrote = false
    this.answer(next, round.coalesced?.draft ?? round.item, () => ticket.wrote ? this.close(round) : this.pass(round))
  }

  private limit(round: Round, millis: number, then: () => void): void {
    clearTimer(round.timer)
    round.timer = setTimeout(then, millis)
  }

  private release(round: Round): void {
    if (round.holder !== undefined) round.holder.leave = undefined
    round.holder = undefined
  }

  private close(round: Round): void {
    this.release(round)
    clearTimer(round.timer)
    this.round = undefined
    if (round.coalesced === undefined) this.ask()
    else round.coalesced.send(round.destination)
  }

  private onWritten({ onlookers }: Round, reply: Reply): void {
    for (const reader of onlookers) {
      const { request, ticket } = reader
      ticket.upheld = reply === OK
      // A confirmed update ignores the reply's content.
      if (ticket.upheld || ticket.ended) request.settle(MISSING)
      else if (reply.kind === "fault" && reply !== ABANDONED) request.settle(reply)
      else this.wait(reader)
    }
    // The failed write may have deleted the item, and the waiting updates must not rebuild it from nothing.
    if (reply.kind === "refusal" && reply.mayHaveDeleted) {
      for (const reader of this.waiting) {
        this.answer(reader, reply)
      }
    }
    this.ask()
  }
}

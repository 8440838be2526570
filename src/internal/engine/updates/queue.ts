/**
 * The updates of one item in one client. They would all but one lose each race, so they take turns:
 *
 * 1. The line reads the item, and answers the first update's read with it.
 * 2. That update works out its change, in its own fiber, and writes. The line keeps the write, and shows its value to
 *    the next update as if it were stored.
 * 3. When nobody is left, or the next is slow, the line sends the kept writes as one, and answers each.
 *
 * Every read and write is a command of its own caller. So it has been checked, placed and timed as any other is.
 */
import { Buffer } from "node:buffer"
import { clearTimer, realNow, setTimeout } from "../clock.js"
import type { Destination } from "../cluster/backend.js"
import type { ByteString } from "../protocol/bytes.js"
import { ABANDONED, Hit, MISSING, OK, type Reply } from "../protocol/reply.js"
import { type Receiver, Request, type WriteTime } from "../protocol/request.js"
import { CoalescedWrite, type Participant } from "./coalescedWrite.js"
import { PATIENCE, type Ticket } from "./ticket.js"

/** A kept write waits for more for half a round trip, and at least so many milliseconds. */
const MIN_GRACE = 2

/** A read that waits to be answered. */
interface Reader extends Participant {
  readonly destination: Destination
  /** The reads that the line had sent when this came. Those are too old for it. */
  readonly missed: number
}

/** From one read of the item to one write. */
interface Round {
  readonly destination: Destination
  readonly item: Reply
  /** In milliseconds. */
  readonly readTime: number
  readonly readers: Iterator<Reader, undefined>
  /** Provisional updates that write nothing, and wait to learn whether what they saw is stored. */
  readonly onlookers: Array<Reader>
  holder?: Ticket | undefined
  coalesced?: CoalescedWrite
  timer?: NodeJS.Timeout
}

/** A hit is only lent. */
const owned = (hit: Hit): Hit => {
  const data = Buffer.from(hit.data.subarray(hit.start, hit.end))
  return new Hit(data, 0, data.length, hit.flags, hit.cas)
}

/** The line for one item. It ends when nobody is in it. */
export class UpdateQueue implements Receiver {
  private readonly waiting = new Set<Reader>()
  private reads = 0
  private asked: Destination | undefined
  private askedAt = 0
  private round: Round | undefined

  constructor(private readonly key: ByteString, private readonly onEnd: () => void) {}

  join(ticket: Ticket, request: Request, destination: Destination): void {
    this.wait({ ticket, request, destination, missed: this.reads })
    if (this.reads === 0) this.ask()
  }

  /** Keeps an update's second read until the write is answered, if it has the turn and is provisional. */
  watch(ticket: Ticket, request: Request, destination: Destination): boolean {
    const { round } = this
    if (round?.holder !== ticket || !ticket.provisional) return false
    round.onlookers.push({ ticket, request, destination, missed: this.reads })
    this.pass(round)
    return true
  }

  /** Keeps an update's write, if it has the turn and shares. */
  keep(ticket: Ticket, request: Request, destination: Destination): boolean {
    const { round } = this
    if (round?.holder !== ticket || !ticket.shares || round.destination !== destination) return false
    if (round.coalesced === undefined) {
      round.coalesced = new CoalescedWrite((reply) => this.onWritten(round, reply))
      // From now on a caller waits for those behind it, which may cost it only a little.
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

  /** The line's own read has ended. */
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
      // As a rule its caller has gone, and it is then not sent.
      reader.destination.submit(reader.request)
    }
  }

  private answer(reader: Reader, reply: Reply, leave?: () => void): void {
    this.waiting.delete(reader)
    reader.ticket.leave = leave
    reader.request.settle(reply)
  }

  private ask(): void {
    const [first] = this.waiting
    if (first === undefined) return this.onEnd()
    this.reads++
    this.asked = first.destination
    this.askedAt = realNow()
    this.asked.submit(new Request("gets", this.key).to(this))
  }

  /** Gives the turn to the next in line, or ends the round. */
  private pass(round: Round): void {
    this.release(round)
    const next = round.readers.next().value
    if (next === undefined || next.destination !== round.destination) return this.close(round)
    const { missed, ticket } = next
    // Only a write would show that an older read was still true.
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
      if (ticket.upheld || ticket.ended) request.settle(MISSING)
      else if (reply.kind === "fault" && reply !== ABANDONED) request.settle(reply)
      else this.wait(reader)
    }
    if (reply.kind === "refusal" && reply.mayHaveDeleted) {
      for (const reader of this.waiting) {
        this.answer(reader, reply)
      }
    }
    this.ask()
  }
}

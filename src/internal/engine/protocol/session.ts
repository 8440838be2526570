/**
 * The base of every protocol: the state of one connection, which encodes requests and parses replies without any I/O.
 *
 * The caller owns the bytes that it passes to `receive`, and may overwrite them afterwards. A partial reply is copied.
 */
import { Buffer } from "node:buffer"
import { MAX_STATS } from "./limits.js"
import type { Output } from "./output.js"
import { Queue } from "./queue.js"
import { type Fault, fault, OK, type Reply, type Status } from "./reply.js"
import { receiver, Request } from "./request.js"

/** A wire protocol. */
export interface Protocol {
  /** Decides the login mechanism, and whether the text commands that list keys are available. */
  readonly family: "text" | "binary"
  /** A hint for error messages: what to try if the server does not seem to speak this protocol. */
  readonly alternative?: string | undefined
  /** @param maxValue The largest value that a reply may declare. */
  session(maxValue: number): Session
}

/** Thrown by a parser when the rest of the stream cannot be trusted. `Session.receive` catches it. */
export class BrokenStream {
  readonly fault: Fault
  constructor(reason: string, cause: Fault["cause"] = "protocol") {
    this.fault = fault(cause, reason)
  }
}

/** The reason for a well-formed reply to a different request. It never quotes the reply, which may hold a value. */
export const MISMATCH = "a reply does not fit its request"

/** The reason for a reply that cannot be parsed. */
export const MALFORMED = "a reply is malformed"

const EMPTY = Buffer.alloc(0)
/** A larger buffer for partial replies is freed after use. */
const MAX_KEPT_PARTIAL = 512 * 1024

/** Tracks the requests that await a reply, and buffers a reply that has partly arrived. */
export abstract class Session {
  /** The requests that await a reply, oldest first. */
  readonly pending: Queue<Request> = new Queue()
  /** Whether the last request written was quiet, so that no reply will confirm that the server has read it. */
  hasUnconfirmedQuiet = false
  /** Stands for the current run of quiet requests in `pending`. Its `index` counts the failures that may arrive. */
  private barrier: Request | undefined
  private partial = EMPTY
  private partialLength = 0
  private readonly stats: Array<[string, string]> = []
  private statsSize = 0
  protected writtenAt = 0

  constructor(private readonly maxValue: number) {}

  /**
   * Returns true if the request may be written now, false until it is known whether the server supports it, or the
   * reply to fail it with. Given `out`, appends the check for that support if it has not been sent yet.
   */
  canWrite(_request: Request, _out?: Output): boolean | Fault | Status {
    return true
  }

  /** The capability probe to settle before `canWrite`, if any. It needs its own connection: the server may hang up. */
  capabilityProbeFor(_request: Request): Request | undefined {
    return undefined
  }

  /** Appends a request to `out`. */
  write(request: Request, out: Output): void {
    this.writtenAt = request.writtenAt
    if (!request.quiet) {
      this.closeQuietRun(out)
      this.pending.push(request)
    } else if (this.reportsQuietFailures) {
      if (this.barrier === undefined) this.pending.push(this.barrier = new Request("barrier"))
      this.barrier.writtenAt = request.writtenAt
      this.barrier.index++
    }
    this.hasUnconfirmedQuiet = request.quiet && !this.reportsQuietFailures
    this.encode(request, out)
  }

  /** Completes `out` before it is sent. */
  finish(out: Output): void {
    this.closeQuietRun(out)
  }

  /** Appends one complete request without tracking it, for a transport that matches replies itself. */
  writeUntracked(request: Request, out: Output): void {
    this.encode(request, out)
    this.finish(out)
  }

  /** Settles the requests that `chunk[0..length)` answers. After a fault the session must be discarded. */
  receive(chunk: Buffer, length: number = chunk.length): Fault | undefined {
    const inPlace = this.partialLength === 0
    if (!inPlace) this.appendPartial(chunk, 0, length)
    const data = inPlace ? chunk : this.partial
    const end = inPlace ? length : this.partialLength
    let at = 0
    try {
      while (at < end) {
        const next = this.parse(data, at, end)
        if (next === at) break
        at = next
      }
    } catch (thrown) {
      if (thrown instanceof BrokenStream) return thrown.fault
      throw thrown
    }
    if (inPlace || at > 0) {
      this.partialLength = 0
      if (this.partial.length > MAX_KEPT_PARTIAL) this.partial = EMPTY
      if (at < end) this.appendPartial(data, at, end)
    }
    // With no request pending, leftover bytes would be mistaken for the start of a later reply.
    return at < end && this.pending.length === 0 ? fault("protocol", "it sent bytes unasked") : undefined
  }

  /** Whether the server replies to a quiet request that fails. If so, a barrier must mark the end of those replies. */
  protected abstract readonly reportsQuietFailures: boolean

  protected abstract encode(request: Request, out: Output): void

  /** Parses one reply, or one part of it, from `data[at..end)`. Returns where it ended, or `at` to wait for more. */
  protected abstract parse(data: Buffer, at: number, end: number): number

  /** Appends a request of the session's own, with `at` as its `writtenAt`. */
  protected writeInternal(request: Request, out: Output, at: number, receive: (reply: Reply) => void): void {
    request.writtenAt = at
    this.write(request.to(receiver(receive)), out)
  }

  /** The request that the next reply belongs to. */
  protected head(): Request {
    const request = this.pending.peek()
    if (request === undefined) throw new BrokenStream("it sent a reply unasked")
    return request
  }

  /** Settles the oldest pending request. */
  protected answer(reply: Reply): void {
    const request = this.head()
    if (request.op === "barrier" && reply !== OK) {
      if (request.index-- === 0) throw new BrokenStream(MISMATCH)
      return
    }
    if (!request.isValidReply(reply)) throw new BrokenStream(MISMATCH)
    this.pending.shift()
    request.settle(reply)
  }

  /** Checks a declared size before any memory is allocated for it. */
  protected checkSize(size: number): number {
    if (size > this.maxValue) {
      throw new BrokenStream(`a reply declares ${size} bytes, over the limit of ${this.maxValue}`)
    }
    return size
  }

  /** Adds an entry to the `stats` reply that is arriving. */
  protected addStat(name: string, value: string): void {
    // Count the text protocol's framing too, so that empty entries also reach the limit.
    this.statsSize += name.length + value.length + "STAT  \r\n".length
    if (this.statsSize > MAX_STATS) throw new BrokenStream(`a stats reply is over the limit of ${MAX_STATS} bytes`)
    this.stats.push([name, value])
  }

  /** Returns the entries added so far as a reply, and clears them. */
  protected takeStats(): Reply {
    this.statsSize = 0
    return { kind: "stats", stats: new Map(this.stats.splice(0)) }
  }

  private closeQuietRun(out: Output): void {
    if (this.barrier === undefined) return
    this.encode(this.barrier, out)
    this.barrier = undefined
  }

  private appendPartial(source: Buffer, start: number, end: number): void {
    const needed = this.partialLength + end - start
    if (needed > this.partial.length) {
      const partial = Buffer.allocUnsafe(2 * needed)
      this.partial.copy(partial, 0, 0, this.partialLength)
      this.partial = partial
    }
    this.partialLength += source.copy(this.partial, this.partialLength, start, end)
  }
}

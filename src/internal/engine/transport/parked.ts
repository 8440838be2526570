import type { ByteString } from "../protocol/bytes.js"
import { Queue } from "../protocol/queue.js"
import { type Op, PING_KEY, type Request } from "../protocol/request.js"

const READS = new Set<Op>(["get", "gets", "ttl"])

/** The reads that wait for a capability probe, and the requests that must stay behind them to keep each key's order. */
export class ParkedRequests {
  readonly requests: Queue<Request> = new Queue()
  private readonly read = new Set<ByteString>()
  private readonly written = new Set<ByteString>()

  add(request: Request): void {
    this.requests.push(request)
    const keys = READS.has(request.op) ? this.read : this.written
    keys.add(request.key)
  }

  /** Whether letting the request overtake the parked ones could change a result. */
  blocks({ key, op }: Request): boolean {
    if (this.requests.length === 0) return false
    // A flush affects every key, and a ping confirms the writes before it.
    if (op === "flush" || key === PING_KEY) return this.written.size > 0
    return this.written.has(key) || (this.read.has(key) && !READS.has(op))
  }

  /** Removes and returns all requests, oldest first. */
  take(): Array<Request> {
    this.read.clear()
    this.written.clear()
    return this.requests.remove(() => true)
  }
}

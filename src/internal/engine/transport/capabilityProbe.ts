/**
 * Finds out whether a server supports a command that it may hang up on, as twemproxy does on meta commands. The probe
 * runs on a second connection, while the first parks the requests that depend on the result.
 */
import type { ByteString } from "../protocol/bytes.js"
import { Queue } from "../protocol/queue.js"
import { CLOSED, type Fault, type Reply, UNSUPPORTED } from "../protocol/reply.js"
import { type Op, ping, PING_KEY, receiver, Request } from "../protocol/request.js"
import type { Channel } from "./channel.js"

/**
 * Sends the probe on a channel that carries nothing else, and then closes the channel.
 *
 * @param then Called once. A fault means that nothing was learnt, and `probe` is left unsettled.
 */
export const runCapabilityProbe = (
  channel: Channel,
  probe: Request,
  then: (fault: Fault | undefined) => void
): void => {
  const end = (fault?: Fault): void => {
    channel.abort(CLOSED)
    then(fault)
  }
  const onAnswer = (reply: Reply): void => {
    if (reply.kind === "fault" && reply.cause !== "connection") return end(reply)
    probe.settle(reply.kind === "fault" ? UNSUPPORTED : reply)
    end()
  }
  // A hang-up means "unsupported" only if the server has just answered a ping.
  channel.submit(ping((reply) => {
    if (reply.kind === "fault") end(reply)
    else channel.submit(new Request(probe.op).to(receiver(onAnswer)))
  }))
}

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

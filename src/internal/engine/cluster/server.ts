/**
 * One server's connection pool behind a circuit breaker. While the server is down its requests fail fast, and only
 * health probes try to reach it.
 */
import { clearTimer, setTimeout } from "../clock.js"
import type { ByteString } from "../protocol/bytes.js"
import { CLOSED, type Fault } from "../protocol/reply.js"
import { ping, type Request } from "../protocol/request.js"
import { type Address, nameOf } from "../transport/address.js"
import type { Channel, OnEnd } from "../transport/channel.js"
import { Pool, type PoolSettings } from "../transport/pool.js"
import type { Cursor, Destination } from "./backend.js"
import { Dump } from "./dump.js"

/** The delay between health probes doubles from the first value up to the second, in milliseconds. */
const [MIN_PROBE_DELAY, MAX_PROBE_DELAY] = [100, 1000]

/** What a `Server` needs. */
export interface ServerSettings {
  readonly pool: PoolSettings
  readonly timeout: number
  /** How many channels in a row must time out for the server to count as down. Any other fault counts as half. */
  readonly maxTimeouts: number
}

/** One server and its health. */
export class Server implements Destination {
  readonly name: string
  /** Why the server is down, or `undefined` while it is up. */
  down: Fault | undefined
  private readonly pool: Pool
  private failures = 0
  /** Whether a request has been rejected since the last probe began. */
  private rejectedSinceProbe = false
  private timer: NodeJS.Timeout | undefined
  private readonly probes = new Set<Channel>()

  constructor(
    readonly address: Address,
    private readonly settings: ServerSettings,
    open: (onEnd: OnEnd) => Channel,
    private readonly onHealthChange: () => void
  ) {
    this.name = nameOf(address)
    this.pool = new Pool(settings.pool, settings.timeout, open, (fault, channel) => this.onFault(fault, channel))
  }

  submit(request: Request): void {
    if (this.down !== undefined) {
      this.rejectedSinceProbe = true
      return request.failAsync(this.name, this.down)
    }
    request.server = this.name
    if (request.op !== "flush" || this.settings.pool.size === 1) return this.pool.submit(request)
    // A flush affects every key, so it must not overtake a `noreply` write on another connection.
    this.pool.submitAfterAll(request, () => this.down)
  }

  list(prefix: ByteString): Cursor {
    const dump = new Dump(prefix, this.settings.timeout)
    // Earlier writes have to be visible to the crawl.
    if (this.down !== undefined) dump.start(this.down)
    else this.pool.whenDrained(() => dump.start(this.down ?? this.pool.openDedicated()))
    return dump
  }

  /** Reconnects, as after a change of credentials. Resolves once the old connections have finished. */
  renew(): Promise<void> {
    if (this.down !== undefined) this.probe()
    return this.pool.renew()
  }

  /** @param reason The fault of later requests. */
  close(reason: Fault = CLOSED): Promise<void> {
    this.stopProbing()
    this.down = reason
    return this.pool.close()
  }

  private onFault(fault: Fault, channel: Channel): void {
    if (this.down !== undefined) return
    this.failures = (channel.answered ? 0 : this.failures) + (fault.cause === "timeout" ? 1 : 0.5)
    const isDownAtOnce = !channel.opened || fault.cause === "auth" || fault.cause === "unusable"
    if (!isDownAtOnce && this.failures < this.settings.maxTimeouts) return
    this.down = fault
    this.onHealthChange()
    this.probeAfter(fault.cause === "auth" ? MAX_PROBE_DELAY : MIN_PROBE_DELAY)
  }

  private probeAfter(delay: number): void {
    this.timer = setTimeout(() => {
      this.probeAfter(Math.min(2 * delay, MAX_PROBE_DELAY))
      // Overlapping probes would keep the process alive for ever, so they overlap only while requests keep coming.
      if (this.rejectedSinceProbe || this.probes.size === 0) this.probe()
    }, delay * (0.5 + Math.random() / 2)).unref()
  }

  /** The oldest probe keeps its full timeout, for slow links. A newer one is replaced, to detect recovery soon. */
  private probe(): void {
    this.rejectedSinceProbe = false
    const [, newer] = this.probes
    if (newer !== undefined) this.dropProbe(newer)
    const channel = this.pool.openDedicated()
    this.probes.add(channel)
    channel.submit(ping((reply) => {
      if (!this.probes.has(channel)) return
      if (reply.kind === "fault") {
        this.down = reply
        return this.dropProbe(channel)
      }
      this.stopProbing()
      this.down = undefined
      this.failures = 0
      this.onHealthChange()
    }))
  }

  private dropProbe(channel: Channel): void {
    this.probes.delete(channel)
    channel.abort(CLOSED)
  }

  private stopProbing(): void {
    clearTimer(this.timer)
    for (const channel of this.probes) this.dropProbe(channel)
  }
}

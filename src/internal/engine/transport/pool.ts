/**
 * The connection pool of one server. Channels open on demand and close when idle. A key always uses the same channel,
 * which keeps the requests for that key in order.
 */
import { clearTimer, realNow, setInterval } from "../clock.js"
import type { ByteString } from "../protocol/bytes.js"
import type { Fault, Reply } from "../protocol/reply.js"
import { ping, type Request } from "../protocol/request.js"
import type { Channel, OnEnd } from "./channel.js"

/** What a `Pool` needs. */
export interface PoolSettings {
  readonly size: number
  /** In milliseconds; infinity keeps channels open. */
  readonly idleTimeout: number
}

interface Slot {
  readonly channel: Channel
  /** When a sweep last found requests outstanding, on the `realNow` clock. */
  busyAt: number
}

const SWEEPS_PER_TIMEOUT = 4

const slotOf = (key: ByteString, size: number): number => {
  if (size === 1) return 0
  let hash = 0
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x9e3779b1)
  return (hash >>> 16) % size
}

/** The channels to one server. */
export class Pool {
  private readonly slots: Array<Slot | undefined> = []
  /** Every channel that is not released yet, including dedicated and closing ones. */
  private readonly channels = new Set<Channel>()
  private sweeper: NodeJS.Timeout | undefined
  private sweptAt = 0
  private closed = false

  /**
   * @param timeout The milliseconds after which a written request has either been processed or failed.
   * @param onFault Called when a slot's channel ends without the pool having closed it.
   */
  constructor(
    private readonly settings: PoolSettings,
    private readonly timeout: number,
    private readonly open: (onEnd: OnEnd) => Channel,
    private readonly onFault: (fault: Fault, channel: Channel) => void
  ) {}

  submit(request: Request): void {
    const index = slotOf(request.key, this.settings.size)
    const slot = this.activeSlot(index) ?? this.openSlot(index)
    slot.channel.submit(request)
  }

  /**
   * Calls back once the server has processed everything submitted to the open channels, including `noreply` requests.
   * Passes the fault of a channel that ended before then.
   */
  whenDrained(then: (fault: Fault | undefined) => void): void {
    let waiting = 1
    let fault: Fault | undefined
    const arrive = (reply?: Reply): void => {
      if (reply?.kind === "fault") fault = reply
      if (--waiting === 0) then(fault)
    }
    for (const index of this.slots.keys()) {
      const slot = this.activeSlot(index)
      if (slot === undefined) continue
      waiting++
      slot.channel.submit(ping(arrive))
    }
    arrive()
  }

  /** Submits a request once all earlier ones, on every channel, are processed. A `close` meanwhile waits for it. */
  submitAfterAll(request: Request, downReason: () => Fault | undefined): void {
    this.whenDrained((fault) => {
      const reason = this.closed ? fault : downReason()
      if (reason !== undefined) return request.settle(reason)
      if (!this.closed) return this.submit(request)
      const channel = this.openDedicated()
      channel.submit(request)
      channel.close()
    })
  }

  /** Opens a channel for the caller's exclusive use. Closing the pool closes that channel too. */
  openDedicated(onEnd: OnEnd = () => {}): Channel {
    const channel = this.open(onEnd)
    this.channels.add(channel)
    void channel.released.then(() => this.channels.delete(channel))
    return channel
  }

  /** Sends later requests over new channels. Resolves once the current channels have finished their requests. */
  async renew(): Promise<void> {
    const channels = this.slots.splice(0).flatMap((slot) => slot?.channel ?? [])
    for (const channel of channels) channel.close()
    await Promise.all(channels.map((channel) => channel.released))
  }

  async close(): Promise<void> {
    clearTimer(this.sweeper)
    this.slots.length = 0
    this.closed = true
    for (const channel of this.channels) channel.close()
    // Iterating the live set also waits for a channel that `submitAfterAll` opens meanwhile.
    for (const channel of this.channels) await channel.released
  }

  private openSlot(index: number): Slot {
    const channel: Channel = this.openDedicated((fault) => {
      if (this.slots[index]?.channel !== channel) return
      this.slots[index] = undefined
      this.onFault(fault, channel)
    })
    const { idleTimeout } = this.settings
    if (idleTimeout !== Infinity && this.sweeper === undefined) {
      this.sweptAt = realNow()
      this.sweeper = setInterval(() => this.sweep(), idleTimeout / SWEEPS_PER_TIMEOUT).unref()
    }
    return this.slots[index] = { channel, busyAt: 0 }
  }

  /**
   * Returns the slot, or closes its channel if that has been idle for too long. A process freeze counts as idle time,
   * since a NAT or the server may drop the connection meanwhile. After a freeze a request can come before any timer
   * fires, so every submit checks too.
   */
  private activeSlot(index: number): Slot | undefined {
    const slot = this.slots[index]
    if (slot === undefined) return undefined
    const { busyAt, channel } = slot
    const since = Math.max(channel.wroteAt, busyAt)
    if (since === Infinity) return slot
    // A new channel must not overtake what this channel has written.
    if (realNow() - since < Math.max(this.settings.idleTimeout, channel.hasOutstanding ? this.timeout : 0)) return slot
    this.slots[index] = undefined
    channel.close()
    return undefined
  }

  private sweep(): void {
    const now = realNow()
    const wasFrozen = now - this.sweptAt >= this.settings.idleTimeout
    this.sweptAt = now
    for (const index of this.slots.keys()) {
      const slot = this.activeSlot(index)
      if (slot?.channel.hasOutstanding && !wasFrozen) slot.busyAt = now
    }
    if (this.slots.some((slot) => slot !== undefined)) return
    clearTimer(this.sweeper)
    this.sweeper = undefined
  }
}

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
  /** In real time, when a sweep last saw it at work. */
  busyAt: number
}

const SWEEPS_PER_TIMEOUT = 4

const slotOf = (key: ByteString, size: number): number => {
  if (size === 1) return 0
  let hash = 0
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x9e3779b1)
  return (hash >>> 16) % size
}

/** The channels to one server. They open on demand, and a key always takes the same one, which keeps its order. */
export class Pool {
  private readonly slots: Array<Slot | undefined> = []
  /** Every channel that is not released yet, those outside the slots included. */
  private readonly channels = new Set<Channel>()
  private sweeper: NodeJS.Timeout | undefined
  private sweptAt = 0
  private closed = false

  /**
   * @param timeout After so many milliseconds, a server has dealt with a request or has failed it.
   * @param onFault Told when a channel that carried commands has ended without being closed by the pool.
   */
  constructor(
    private readonly settings: PoolSettings,
    private readonly timeout: number,
    private readonly open: (onEnd: OnEnd) => Channel,
    private readonly onFault: (fault: Fault, channel: Channel) => void
  ) {}

  submit(request: Request): void {
    const index = slotOf(request.key, this.settings.size)
    const slot = this.unlessIdle(index) ?? this.fill(index)
    slot.channel.submit(request)
  }

  /**
   * Calls back once the server has dealt with all that the open channels were given, `noreply` included, or with the
   * fault of one that has ended first.
   */
  whenCaughtUp(then: (fault: Fault | undefined) => void): void {
    let waiting = 1
    let fault: Fault | undefined
    const arrive = (reply?: Reply): void => {
      if (reply?.kind === "fault") fault = reply
      if (--waiting === 0) then(fault)
    }
    for (const index of this.slots.keys()) {
      const slot = this.unlessIdle(index)
      if (slot === undefined) continue
      waiting++
      slot.channel.submit(ping(arrive))
    }
    arrive()
  }

  /** Takes a request that may not overtake any other, on whichever channel. A close in the meantime waits for it. */
  submitLast(request: Request, refusal: () => Fault | undefined): void {
    this.whenCaughtUp((fault) => {
      const reason = this.closed ? fault : refusal()
      if (reason !== undefined) return request.settle(reason)
      if (!this.closed) return this.submit(request)
      const channel = this.spare()
      channel.submit(request)
      channel.close()
    })
  }

  /** A channel for the caller alone. The pool still closes it in the end. */
  spare(onEnd: OnEnd = () => {}): Channel {
    const channel = this.open(onEnd)
    this.channels.add(channel)
    void channel.released.then(() => this.channels.delete(channel))
    return channel
  }

  /** Leaves later commands to new channels. Resolves once the present ones have finished what they were given. */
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
    // This also meets a channel that `submitLast` opens in the meantime.
    for (const channel of this.channels) await channel.released
  }

  private fill(index: number): Slot {
    const channel: Channel = this.spare((fault) => {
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
   * The slot, unless its channel has been idle for too long, which closes it. A freeze counts, since a NAT or the server
   * may drop the connection meanwhile. And after one, a request can come before any timer.
   */
  private unlessIdle(index: number): Slot | undefined {
    const slot = this.slots[index]
    if (slot === undefined) return undefined
    const { busyAt, channel } = slot
    const since = Math.max(channel.wroteAt, busyAt)
    if (since === Infinity) return slot
    // A new channel must not overtake what this one has written.
    if (realNow() - since < Math.max(this.settings.idleTimeout, channel.behind ? this.timeout : 0)) return slot
    this.slots[index] = undefined
    channel.close()
    return undefined
  }

  private sweep(): void {
    const now = realNow()
    const wasFrozen = now - this.sweptAt >= this.settings.idleTimeout
    this.sweptAt = now
    for (const index of this.slots.keys()) {
      const slot = this.unlessIdle(index)
      if (slot?.channel.behind && !wasFrozen) slot.busyAt = now
    }
    if (this.slots.some((slot) => slot !== undefined)) return
    clearTimer(this.sweeper)
    this.sweeper = undefined
  }
}

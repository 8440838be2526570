/**
 * Timeouts that exclude the time this process spent blocked or frozen. A server is not at fault for a reply that the
 * process was unable to read, so one event-loop iteration counts for at most two ticks.
 */
import { clearTimer, realNow, setImmediate, setTimeout } from "../clock.js"
import { type Fault, fault } from "../protocol/reply.js"

/** The longest tick in milliseconds, and so the longest that a watchdog keeps an idle process alive. */
const MAX_TICK = 100

/** The fault of a server that took too long. */
export const timedOut = (timeout: number): Fault => fault("timeout", `no answer within ${timeout} ms`)

/** Called when a channel becomes busy, and within a tick after it becomes idle. */
export type OnActivity = (isBusy: boolean) => void

/**
 * A channel's only timer, and its clock. Sockets are unref'd, so this timer is what keeps the process alive while
 * requests are outstanding.
 */
export class Watchdog {
  /** The milliseconds between two checks. */
  readonly tick: number
  private timer: NodeJS.Timeout | undefined
  /** The time of the last tick: on the `realNow` clock, and on this clock. */
  private tickedAt = 0
  private time = 0
  private cleanedUpAt = 0

  /**
   * @param check Fails overdue requests. Returns the milliseconds to the next deadline, or infinity to stop ticking.
   * @param cleanUp Called periodically while ticking, after the sockets have been read.
   * @param onActivity Called when ticking starts and stops.
   */
  constructor(
    timeout: number,
    private readonly check: () => number,
    private readonly cleanUp?: () => void,
    private readonly onActivity?: OnActivity
  ) {
    this.tick = Math.min(Math.max(1, timeout / 10), MAX_TICK)
  }

  now(): number {
    return this.time + Math.min(realNow() - this.tickedAt, 2 * this.tick)
  }

  /** Starts ticking, if it had stopped. */
  start(): void {
    if (this.timer !== undefined) return
    this.advance()
    this.timer = setTimeout(this.onTick, this.tick)
    this.onActivity?.(true)
  }

  stop(): void {
    if (this.timer === undefined) return
    clearTimer(this.timer)
    this.timer = undefined
    this.onActivity?.(false)
  }

  private advance(): void {
    this.time = this.now()
    this.tickedAt = realNow()
  }

  private readonly onTick = (): void => {
    this.advance()
    const left = this.check()
    if (left === Infinity) return this.stop()
    clearTimer(this.timer)
    this.timer = setTimeout(this.onTick, Math.ceil(Math.min(left, this.tick)))
    if (this.cleanUp === undefined || this.time - this.cleanedUpAt < MAX_TICK) return
    this.cleanedUpAt = this.time
    setImmediate(this.cleanUp)
  }
}

/** A `setTimeout` that excludes the time this process spent blocked or frozen. Returns a function that cancels it. */
export const setAwakeTimeout = (millis: number, then: () => void): () => void => {
  const watchdog: Watchdog = new Watchdog(millis, () => {
    const left = end - watchdog.now()
    return left > 0 ? left : (then(), Infinity)
  })
  watchdog.start()
  const end = watchdog.now() + millis
  return () => watchdog.stop()
}

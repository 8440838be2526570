import { clearTimer, realNow, setImmediate, setTimeout } from "../clock.js"
import { type Fault, fault } from "../protocol/reply.js"

/** The last tick keeps the process alive for this many milliseconds after its last reply. */
const MAX_TICK = 100

/** The fault of a server that took too long. */
export const timedOut = (timeout: number): Fault => fault("timeout", `no answer within ${timeout} ms`)

/** Told when a channel gets work, and within a tick after it has none left. */
export type OnActivity = (isBusy: boolean) => void

/**
 * The one timer of a channel, with a clock that leaves out the time this process spent blocked or frozen. A server cannot be
 * blamed for a reply that nobody was there to read, so a turn of the event loop counts for two ticks at most.
 * Sockets keep no process alive. This timer does, for as long as anything is owed.
 */
export class Watchdog {
  /** The milliseconds between two checks. */
  readonly tick: number
  private timer: NodeJS.Timeout | undefined
  /** The last tick, in real time and on this clock. */
  private tickedAt = 0
  private time = 0
  private tidiedAt = 0

  /**
   * @param check Fails what is overdue. Returns the milliseconds to the next deadline: infinity for none.
   * @param tidy Called now and then while anything is owed, once the sockets have been read.
   * @param onActivity Told when it starts to tick, and when it stops.
   */
  constructor(
    timeout: number,
    private readonly check: () => number,
    private readonly tidy?: () => void,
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
    if (this.tidy === undefined || this.time - this.tidiedAt < MAX_TICK) return
    this.tidiedAt = this.time
    setImmediate(this.tidy)
  }
}

/** A timeout on a watchdog's clock, for an answer that nobody can take in during a freeze. Gives what cancels it. */
export const setAwakeTimeout = (millis: number, then: () => void): () => void => {
  const watchdog: Watchdog = new Watchdog(millis, () => {
    const left = end - watchdog.now()
    return left > 0 ? left : (then(), Infinity)
  })
  watchdog.start()
  const end = watchdog.now() + millis
  return () => watchdog.stop()
}

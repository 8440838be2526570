/**
 * Measures how long a connection has waited for its server. It follows the watchdog's clock, except during a large
 * transfer: this process's own work may then be the bottleneck, so only the event loop's idle time counts.
 */
import { idleTime, setImmediate } from "../clock.js"
import type { Watchdog } from "./watchdog.js"

/** A read of this many bytes suggests that more is waiting. TLS delivers at most 16 KiB at a time. */
const LARGE_READ = 16_000

/** The clock for the age of a connection's oldest request. */
export class WaitClock {
  private excluded = 0
  private iterationsLeft = 0
  private writing = false
  /** When the transfer was last sampled: on the watchdog's clock, and in idle time. */
  private at = 0
  private idleAt = 0

  constructor(private readonly watchdog: Watchdog) {}

  now(): number {
    const now = this.watchdog.now()
    if (this.iterationsLeft > 0 || this.writing) {
      const idle = idleTime()
      this.excluded += Math.max(0, now - this.at - (idle - this.idleAt))
      this.at = now
      this.idleAt = idle
    }
    return now - this.excluded
  }

  /** A large read counts as a transfer until the event loop has polled the socket again. */
  onRead(bytes: number): void {
    if (bytes < LARGE_READ) return
    this.beforeChange()
    if (this.iterationsLeft === 0) setImmediate(this.onIteration)
    this.iterationsLeft = 2
  }

  /** Bytes that the system has not accepted yet also count as a transfer. */
  onBuffered(bytes: number): void {
    if (this.writing === bytes > 0) return
    this.beforeChange()
    this.writing = bytes > 0
  }

  private beforeChange(): void {
    if (this.iterationsLeft > 0 || this.writing) return void this.now()
    this.at = this.watchdog.now()
    this.idleAt = idleTime()
  }

  private readonly onIteration = (): void => {
    this.beforeChange()
    if (--this.iterationsLeft > 0) setImmediate(this.onIteration)
  }
}

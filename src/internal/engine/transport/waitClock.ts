import { idleTime, setImmediate } from "../clock.js"
import type { Watchdog } from "./watchdog.js"

/** A read of this many bytes suggests that more is waiting. TLS hands over 16 KiB at most. */
const BULK = 16_000

/**
 * The time that a connection has waited for its server. It runs as the watchdog's clock does, except while the
 * connection is in the middle of a transfer. Our own work may then be what holds it up, so only idle time counts.
 */
export class WaitClock {
  private excused = 0
  private turnsLeft = 0
  private writing = false
  /** When the transfer was last looked at: on the watchdog's clock, and in idle time. */
  private at = 0
  private idleAt = 0

  constructor(private readonly watchdog: Watchdog) {}

  now(): number {
    const now = this.watchdog.now()
    if (this.turnsLeft > 0 || this.writing) {
      const idle = idleTime()
      this.excused += Math.max(0, now - this.at - (idle - this.idleAt))
      this.at = now
      this.idleAt = idle
    }
    return now - this.excused
  }

  /** A large read makes a transfer until the event loop has next looked at the socket. */
  onRead(bytes: number): void {
    if (bytes < BULK) return
    this.beforeChange()
    if (this.turnsLeft === 0) setImmediate(this.onTurn)
    this.turnsLeft = 2
  }

  /** So do bytes that the system has not taken yet. */
  onBuffered(bytes: number): void {
    if (this.writing === bytes > 0) return
    this.beforeChange()
    this.writing = bytes > 0
  }

  private beforeChange(): void {
    if (this.turnsLeft > 0 || this.writing) return void this.now()
    this.at = this.watchdog.now()
    this.idleAt = idleTime()
  }

  private readonly onTurn = (): void => {
    this.beforeChange()
    if (--this.turnsLeft > 0) setImmediate(this.onTurn)
  }
}

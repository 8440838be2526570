import { realNow, setImmediate } from "../clock.js"

/** How long to stay awake after a write, in milliseconds. Only a server on the same machine answers so soon. */
const WINDOW = 0.1

/** The most writes to sit out after the window has passed in vain. */
const MAX_REST = 1023

/**
 * Keeps the event loop from going to sleep while a reply is about to arrive. Waking up costs about as much as the
 * wait, so a lone caller gains a fifth. Where replies take longer, this backs off to one try in a thousand writes.
 */
export class Poller {
  private until = 0
  private running = false
  private rest = 0
  private nextRest = 1

  constructor(private readonly isWaiting: () => boolean) {}

  afterWrite(): void {
    if (this.rest > 0) return void this.rest--
    this.until = realNow() + WINDOW
    if (this.running) {
      this.nextRest = 1
    } else {
      this.running = true
      setImmediate(this.poll)
    }
  }

  private readonly poll = (): void => {
    const waiting = this.isWaiting()
    if (waiting && realNow() < this.until) return void setImmediate(this.poll)
    this.running = false
    this.rest = waiting ? this.nextRest : 0
    this.nextRest = waiting ? Math.min(2 * this.nextRest + 1, MAX_REST) : 1
  }
}

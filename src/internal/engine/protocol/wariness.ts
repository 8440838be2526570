import { realNow } from "../clock.js"

/** How long the errors of a proxy have to stay away, in milliseconds. */
const CALM = 60_000

/**
 * Whether a proxy has lately reported a backend as failed. Proxies disagree on how that error fits into the reply to
 * a `get` of many keys, and some send it for a `noreply` command too. So for a while neither form is used.
 */
export class Wariness {
  private until = 0

  get active(): boolean {
    if (this.until !== 0 && realNow() >= this.until) this.until = 0
    return this.until !== 0
  }

  raise(): void {
    this.until = realNow() + CALM
  }
}

import { realNow } from "../clock.js"

/** How long proxy-safe mode lasts after a proxy's last error. */
const PROXY_SAFE_MILLIS = 60_000

/**
 * While active, reads are not merged and `noreply` is not used. An error that may be a proxy's activates it: proxies
 * disagree on how a backend's failure appears in the reply to a multi-key `get`, and some report it for `noreply` too.
 */
export class ProxySafeMode {
  private until = 0

  get active(): boolean {
    if (this.until !== 0 && realNow() >= this.until) this.until = 0
    return this.until !== 0
  }

  activate(): void {
    this.until = realNow() + PROXY_SAFE_MILLIS
  }
}

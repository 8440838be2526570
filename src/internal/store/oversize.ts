/** The warning for entries that are too large to persist. Each read of one fails to store it anew, so it is rationed. */
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { nowIn } from "../effect/core.js"
import { withFiber } from "../effect/fibers.js"
import { globalValue } from "../engine/global.js"
import { quote } from "../input/quote.js"

const MINUTE = 60_000

/** By client, since a store may be made anew for each request. */
const warnings = globalValue(
  "oversize warnings",
  () => new WeakMap<Operations, { readonly loggedAt: number; suppressed: number }>()
)

/** Logs that an entry was left out, at most once a minute for all the stores of a client. */
export const warnTooLarge = (client: Operations, storeId: string, error: MemcachedError): Effect.Effect<void> =>
  withFiber((fiber) => {
    const [last, now] = [warnings.get(client), nowIn(fiber)]
    // The clock may have been set back.
    if (last !== undefined && Math.abs(now - last.loggedAt) < MINUTE) {
      last.suppressed++
      return Effect.void
    }
    warnings.set(client, { loggedAt: now, suppressed: 0 })
    const since = last?.suppressed ? ` This has happened ${last.suppressed} more times since it was last logged.` : ""
    return Effect.logWarning(`Persistence store ${quote(storeId)} leaves out an entry. ${error.message}${since}`)
  })

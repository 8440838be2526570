/** Frees a lock, without holding its caller up or failing it. */
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.js"
import { catchAll } from "../effect/core.js"
import { runner } from "../effect/fibers.js"
import { realNow } from "../engine/clock.js"
import { linger } from "../service/pause.js"
import type { Claim } from "./claim.js"
import { idle, jittered } from "./naps.js"

/** Time for two round trips to a distant server, since the caller may close the layer next. */
const PATIENCE = 500

/** A closed layer's error is permanent. */
const mayPass = (error: MemcachedError): boolean =>
  error._tag === "TimedOut" || (error._tag === "ConnectionError" && !error.permanent)

/** A try that meets an outage leaves the next to the background, until the item has expired anyway. */
const free = (claim: Claim, until: number, attempt: number): Effect.Effect<void> =>
  catchAll(Effect.asVoid(claim.free()), (error) => {
    if (!mayPass(error) || realNow() >= until) return Effect.void
    const later = Effect.flatMap(idle(jittered(attempt, claim.terms.renewAfter)), () => free(claim, until, attempt + 1))
    return Effect.map(runner, (run) => void run(later))
  })

/** Frees the lock if it is, or may be, this claim's. */
export const release = (claim: Claim): Effect.Effect<void> =>
  Effect.suspend(() =>
    claim.mayBeStored ? linger(free(claim, realNow() + claim.terms.storeFor, 0), PATIENCE) : Effect.void
  )

import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Memcached } from "../../Memcached.js"
import type { StoreError } from "../../MemcachedError.js"
import { applied } from "../service/applied.js"
import { pause } from "../service/pause.js"
import { lockOf } from "./entry.js"

/** How long a lock outlives a holder that has died, at most. */
export const LOCK_MILLIS = 3000

const RENEW_EVERY = 750

/** The right, across all processes, to replace one version of an entry. It lives on the entry's own server. */
export class Lock {
  private readonly key: string
  private readonly options: { readonly groupKey: string; readonly ttl: `${number} millis` }

  constructor(private readonly client: Memcached, slot: string, token: bigint) {
    this.key = lockOf(slot, token)
    this.options = { groupKey: slot, ttl: `${LOCK_MILLIS} millis` }
  }

  /** False if someone else has it. */
  acquire(): Effect.Effect<boolean, StoreError> {
    return applied(this.client.add(this.key, "", this.options))
  }

  /**
   * Keeps the lock alive during the work, for up to `millis`, and frees it if the work fails. After a success it is
   * left to expire, so that a latecomer who still has the old token cannot take it and do the work again.
   */
  hold<A, E>(work: Effect.Effect<A, E>, millis: number): Effect.Effect<A, E> {
    const renew = Effect.zipRight(pause(RENEW_EVERY), Effect.ignore(this.client.touch(this.key, this.options)))
    const renewing = Effect.repeatN(renew, Math.max(0, Math.floor(millis / RENEW_EVERY) - 1))
    return Effect.acquireUseRelease(Effect.fork(Effect.interruptible(renewing)), () => work, Fiber.interrupt).pipe(
      Effect.onError(() => this.release())
    )
  }

  release(): Effect.Effect<void> {
    return Effect.ignore(this.client.delete(this.key, this.options))
  }
}

/**
 * A lock's memcached commands. The lock is an item that holds its owner's random id: `add` acquires it, and `cas`
 * renews and releases it.
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { Buffer } from "node:buffer"
import { randomBytes } from "node:crypto"
import type { Add, Cas, Delete, Gets } from "../../Command.js"
import type { Item } from "../../Item.js"
import * as Key from "../../Key.js"
import { type MemcachedError, ServerError } from "../../MemcachedError.js"
import { INTERNAL, NO_FAILOVER } from "../command/extras.js"
import { catchAll } from "../effect/core.js"
import { runner } from "../effect/fibers.js"
import { realNow } from "../engine/clock.js"
import { checkDuration, checkOptions, checkString, invalid } from "../input/check.js"
import { isConditionFailed } from "../service/errorKinds.js"
import { awaitBriefly, sleepUnref } from "../service/sleep.js"
import { type Execute, isIntercepted } from "../service/types.js"
import { backoffDelay } from "./waiting.js"

const OPTIONS = new Set(["ttl"])
const [MIN_TTL, MAX_TTL] = [1000, 30 * 86_400_000]

/** How early the server may expire an item: its clock ticks in whole seconds, and occasionally by two at once. */
const EXPIRY_MARGIN = 2000

/** How long a caller waits for the release, since it may close the layer next: two round trips to a distant server. */
const RELEASE_TIMEOUT = 500

/** A closed layer's error is permanent. */
const isTransient = (error: MemcachedError): boolean =>
  error._tag === "TimedOut" || (error._tag === "ConnectionError" && !error.permanent)

/** One caller's handle on a lock's item. Its durations are milliseconds since the last successful write was sent. */
export class LockItem {
  readonly id = randomBytes(12).toString("base64url")
  readonly renewAfter: number
  readonly validFor: number
  private readonly storeFor: number
  private readonly itemKey: string
  /** Whether the server may hold the id, as it may after an `add` that was never answered. */
  private mayBeStored = false

  /** Throws `InvalidArgument`. */
  constructor(private readonly execute: Execute, readonly key: string, options?: { readonly ttl?: unknown }) {
    checkString("key", key)
    const { ttl = "30 seconds" } = checkOptions("options", options, OPTIONS)
    const millis = checkDuration("ttl", ttl)
    if (!(millis >= MIN_TTL && millis <= MAX_TTL)) {
      throw invalid("ttl", `expected 1 second to 30 days, got ${millis} ms; the lock is renewed while its work runs`)
    }
    this.itemKey = Key.escape(`mutex:${key}`)
    this.renewAfter = millis / 4
    this.validFor = millis * 3 / 4
    this.storeFor = Math.max(millis, this.validFor + EXPIRY_MARGIN)
  }

  /** Tries to acquire the lock. A `ConnectionError` is retried once, as a connection may break on a live server. */
  acquire(): Effect.Effect<boolean, MemcachedError> {
    const ttl = Duration.millis(this.storeFor)
    const isOurs = Effect.map(this.token(), (token) => token !== undefined)
    // The item may be ours, from an earlier copy of this `add`. Its age is unknown, so it is renewed.
    const recover = catchAll(this.renew(), (error) => isConditionFailed(error) ? isOurs : Effect.fail(error))
    const once = Effect.suspend(() => {
      const before = this.mayBeStored
      this.mayBeStored = true
      return Effect.matchEffect(this.send({ _tag: "Add", key: this.itemKey, value: this.id, ttl }), {
        onSuccess: () => isOurs,
        onFailure: (error) => {
          // `sent: false` is reliable only without an interceptor, which may have retried the command.
          if ("sent" in error && !error.sent && !isIntercepted(this.execute)) this.mayBeStored = before
          return isConditionFailed(error) ? recover : Effect.fail(error)
        }
      })
    })
    return catchAll(once, (error) => error._tag === "ConnectionError" ? once : Effect.fail(error))
  }

  /** Restarts the item's ttl. Returns false if the item is gone, or has another owner. */
  renew(): Effect.Effect<boolean, MemcachedError> {
    return this.rewrite(Duration.millis(this.storeFor))
  }

  /** Releases the lock if it may be ours. It never fails, and waits at most `RELEASE_TIMEOUT`. */
  release(): Effect.Effect<void> {
    return this.mayBeStored ? awaitBriefly(this.free(realNow() + this.storeFor, 0), RELEASE_TIMEOUT) : Effect.void
  }

  /** Expires the item. After a transient error it retries in the background, until the item has expired anyway. */
  private free(until: number, attempt: number): Effect.Effect<void> {
    // A `delete` takes no cas token, so it could remove the next holder's item.
    const expire = Effect.asVoid(this.rewrite(Duration.zero))
    // A last renewal may land between the read and the write.
    const expired = catchAll(expire, (error) => error._tag === "Exists" ? expire : Effect.fail(error))
    return catchAll(expired, (error) => {
      if (!isTransient(error) || realNow() >= until) return Effect.void
      const pause = sleepUnref(backoffDelay(attempt, this.renewAfter))
      return Effect.map(runner, (run) => void run(Effect.flatMap(pause, () => this.free(until, attempt + 1))))
    })
  }

  /** Sets the item's ttl if it is ours. The token is read each time, because a restarted server reuses old tokens. */
  private rewrite(ttl: Duration.Duration): Effect.Effect<boolean, MemcachedError> {
    return Effect.flatMap(this.token(), (token) =>
      token === undefined
        ? Effect.succeed(false)
        : Effect.as(this.send({ _tag: "Cas", key: this.itemKey, value: this.id, token, ttl }), true))
  }

  /** The item's cas token, if the item holds our id. */
  private token(): Effect.Effect<bigint | undefined, MemcachedError> {
    return Effect.flatMap(this.send<Option.Option<Item>>({ _tag: "Gets", key: this.itemKey }), (found) => {
      const item = Option.getOrUndefined(found)
      const ours = this.mayBeStored = item !== undefined && Buffer.from(this.id).equals(item.value)
      return item?.cas === 0n ? this.failWithoutCas(ours) : Effect.succeed(ours ? item?.cas : undefined)
    })
  }

  /** Fails on a server without cas tokens. Nobody can hold a lock there, so a plain `delete` is safe. */
  private failWithoutCas(ours: boolean): Effect.Effect<never, MemcachedError> {
    const reason = "it runs with -C, and a lock needs cas tokens"
    return Effect.andThen(
      ours ? this.send({ _tag: "Delete", key: this.itemKey }) : Effect.void,
      Effect.fail(new ServerError({ server: "its server", operation: "The lock", key: this.key, reason }))
    )
  }

  /** Sends without failover, which would allow a second holder, and without spans, which would flood a trace. */
  private send<A>(command: Add | Cas | Delete | Gets): Effect.Effect<A, MemcachedError> {
    const marked = { ...command, ...NO_FAILOVER, [INTERNAL]: true }
    return Effect.withTracerEnabled(
      Effect.suspend(() => this.execute(marked) as Effect.Effect<A, MemcachedError>),
      false
    )
  }
}

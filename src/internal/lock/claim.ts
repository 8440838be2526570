/** A lock on the server: an item that holds a random word, by which one call knows it for its own. */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { Buffer } from "node:buffer"
import { randomBytes } from "node:crypto"
import type { Add, Cas, Delete, Gets } from "../../Command.js"
import type { Item } from "../../Item.js"
import * as Key from "../../Key.js"
import { type MemcachedError, ServerError } from "../../MemcachedError.js"
import { UPKEEP } from "../command/extras.js"
import { catchAll } from "../effect/core.js"
import { AT_HOME } from "../service/atHome.js"
import { isUnmet } from "../service/refusals.js"
import { DISPATCH, type Execute } from "../service/types.js"
import type { Terms } from "./terms.js"

/** The commands of one call for one lock. */
export class Claim {
  /** Whether the server may hold the word, as it may after an `add` that was never answered. */
  mayBeStored = false
  private readonly key: string
  private readonly ttl: Duration.Duration
  private readonly word = randomBytes(12).toString("base64url")

  constructor(private readonly execute: Execute, readonly terms: Terms) {
    this.key = Key.escape(`mutex:${terms.key}`)
    this.ttl = Duration.millis(terms.storeFor)
  }

  /** Gives whether it was stored. `isOurs` has the last word, since an interceptor may have sent it twice. */
  add(): Effect.Effect<boolean, MemcachedError> {
    return Effect.suspend(() => {
      this.mayBeStored = true
      return Effect.matchEffect(this.send({ _tag: "Add", key: this.key, value: this.word, ttl: this.ttl }), {
        onSuccess: () => Effect.succeed(true),
        onFailure: (error) => {
          // Under an interceptor the error may be that of a second try.
          if ("sent" in error && !error.sent && this.execute[DISPATCH] !== undefined) this.mayBeStored = false
          return isUnmet(error) ? Effect.succeed(false) : Effect.fail(error)
        }
      })
    })
  }

  /** Whether the item holds the word. */
  isOurs(): Effect.Effect<boolean, MemcachedError> {
    return Effect.map(this.token(), (token) => this.mayBeStored = token !== undefined)
  }

  /** Gives false if the item is gone, or another's. */
  renew(): Effect.Effect<boolean, MemcachedError> {
    return this.rewrite(this.ttl)
  }

  /** A `delete` takes no token, so it could hit the next holder's item. */
  free(): Effect.Effect<unknown, MemcachedError> {
    // A last renewal may land between the read and the write.
    const once = this.rewrite(Duration.zero)
    return catchAll(once, (error) => error._tag === "Exists" ? once : Effect.fail(error))
  }

  /** Reads the token anew each time, because a restarted server gives the old ones to other items. */
  private rewrite(ttl: Duration.Duration): Effect.Effect<boolean, MemcachedError> {
    return Effect.flatMap(this.token(), (token) =>
      token === undefined
        ? Effect.succeed(false)
        : Effect.as(this.send({ _tag: "Cas", key: this.key, value: this.word, token, ttl }), true))
  }

  /** The item's token, if it holds the word. */
  private token(): Effect.Effect<bigint | undefined, MemcachedError> {
    return Effect.flatMap(this.send<Option.Option<Item>>({ _tag: "Gets", key: this.key }), (found) => {
      if (Option.isNone(found)) return Effect.succeed(undefined)
      const ours = Buffer.from(this.word).equals(found.value.value)
      return found.value.cas === 0n ? this.withoutTokens(ours) : Effect.succeed(ours ? found.value.cas : undefined)
    })
  }

  /** Nobody can hold a lock on such a server, so a `delete` harms nobody. */
  private withoutTokens(ours: boolean): Effect.Effect<never, MemcachedError> {
    const reason = "it runs with -C, and a lock needs cas tokens"
    return Effect.andThen(
      ours ? this.send({ _tag: "Delete", key: this.key }) : Effect.void,
      Effect.fail(new ServerError({ server: "its server", operation: "The lock", key: this.terms.key, reason }))
    )
  }

  /** A stand-in server would give the lock to a second holder. Polls and renewals would flood a trace. */
  private send<A>(command: Add | Cas | Delete | Gets): Effect.Effect<A, MemcachedError> {
    const marked = { ...command, ...AT_HOME, [UPKEEP]: true }
    return Effect.withTracerEnabled(this.execute(marked) as Effect.Effect<A, MemcachedError>, false)
  }
}

import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { randomBytes } from "node:crypto"
import * as Key from "../../Key.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { NO_FAILOVER } from "../command/extras.js"
import { isConditionFailed } from "../service/errorKinds.js"

/** Each further attempt at a generation needs a `clear` in between. */
const MAX_ATTEMPTS = 64

/**
 * Keys that can be dropped together. They all hold a generation, a random word that is itself an item. Deleting that
 * item hides every entry at once, on any layer; the server reclaims their memory as it needs it.
 */
export class Namespace {
  private readonly key: string

  /** @param kind What the keys of the entries start with. */
  constructor(private readonly client: Operations, name: string, private readonly kind: string) {
    this.key = Key.escape(name)
  }

  /** Runs `f` with what the keys start with. Where there is no generation there are no entries: that gives `empty`. */
  forRead<A, E>(empty: A, f: (itemPrefix: string) => Effect.Effect<A, E>): Effect.Effect<A, E | MemcachedError> {
    return Effect.flatMap(
      this.client.get(this.key, NO_FAILOVER),
      (generation) => Option.isSome(generation) ? f(`${this.kind}:${generation.value}:`) : Effect.succeed(empty)
    )
  }

  /** Runs `f` with what the keys start with, and makes a generation first if there is none. */
  forWrite<A, E>(f: (itemPrefix: string) => Effect.Effect<A, E>): Effect.Effect<A, E | MemcachedError> {
    return Effect.flatMap(this.generation(1), (generation) => f(`${this.kind}:${generation}:`))
  }

  clear(): Effect.Effect<void, MemcachedError> {
    return Effect.asVoid(this.client.delete(this.key, NO_FAILOVER))
  }

  /** Whoever loses the race to make it reads the winner's. */
  private generation(attempt: number): Effect.Effect<string, MemcachedError> {
    return Effect.flatMap(this.client.get(this.key, NO_FAILOVER), (found) => {
      if (Option.isSome(found)) return Effect.succeed(found.value)
      const generation = randomBytes(9).toString("base64url")
      return Effect.matchEffect(this.client.add(this.key, generation, NO_FAILOVER), {
        onSuccess: () => Effect.succeed(generation),
        onFailure: (error) =>
          isConditionFailed(error) && attempt < MAX_ATTEMPTS ? this.generation(attempt + 1) : Effect.fail(error)
      })
    })
  }
}

/**
 * Namespace versioning, with which a store clears all its entries at once. Each entry's key includes a random
 * generation, which is stored in an item of its own. Deleting that item makes every entry unreachable, on any layer,
 * and the server evicts them as it needs memory.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { randomBytes } from "node:crypto"
import * as Key from "../../Key.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { NO_FAILOVER } from "../command/extras.js"
import { isConditionFailed } from "../service/errorKinds.js"

/** Limits the attempts to create a generation. Only a concurrent `clear` causes more than two. */
const MAX_ATTEMPTS = 64

/** A set of keys that can be cleared together. */
export class Namespace {
  private readonly key: string

  /** @param kind The first segment of the entries' keys. */
  constructor(private readonly client: Operations, name: string, private readonly kind: string) {
    this.key = Key.escape(name)
  }

  /** Runs `f` with the entries' key prefix. Without a generation there are no entries, so it returns `empty`. */
  forRead<A, E>(empty: A, f: (itemPrefix: string) => Effect.Effect<A, E>): Effect.Effect<A, E | MemcachedError> {
    return Effect.flatMap(
      this.client.get(this.key, NO_FAILOVER),
      (generation) => Option.isSome(generation) ? f(`${this.kind}:${generation.value}:`) : Effect.succeed(empty)
    )
  }

  /** Runs `f` with the entries' key prefix, after creating a generation if there is none. */
  forWrite<A, E>(f: (itemPrefix: string) => Effect.Effect<A, E>): Effect.Effect<A, E | MemcachedError> {
    return Effect.flatMap(this.generation(1), (generation) => f(`${this.kind}:${generation}:`))
  }

  clear(): Effect.Effect<void, MemcachedError> {
    return Effect.asVoid(this.client.delete(this.key, NO_FAILOVER))
  }

  /** Reads or creates the generation. A client that loses the race to create it reads the winner's. */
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

import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { randomBytes } from "node:crypto"
import * as Key from "../../Key.js"
import type { DecodeError, MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { itemText } from "../service/modify.js"
import { type Change, update } from "../service/update.js"

/**
 * A stand-in would keep a second copy of the generation or of an entry, and what was removed from the one would come
 * back with the other. So a store fails while a server of its own is down.
 */
export const AT_HOME = { failover: false } as const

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
  reading<A, E>(empty: A, f: (start: string) => Effect.Effect<A, E>): Effect.Effect<A, E | MemcachedError> {
    return Effect.flatMap(
      this.client.get(this.key, AT_HOME),
      (generation) => Option.isSome(generation) ? f(`${this.kind}:${generation.value}:`) : Effect.succeed(empty)
    )
  }

  /** Runs `f` with what the keys start with, and makes a generation first if there is none. */
  writing<A, E>(f: (start: string) => Effect.Effect<A, E>): Effect.Effect<A, E | MemcachedError> {
    const generation = update(this.client.execute, this.key, (old): Effect.Effect<Change<string>, DecodeError> => {
      if (Option.isSome(old)) return Effect.map(itemText(this.key, old.value), (result) => ({ result }))
      const result = randomBytes(9).toString("base64url")
      return Effect.succeed({ result, store: { value: result, flags: 0 } })
    }, AT_HOME)
    return Effect.flatMap(generation, (word) => f(`${this.kind}:${word}:`))
  }

  clear(): Effect.Effect<void, MemcachedError> {
    return Effect.asVoid(this.client.delete(this.key, AT_HOME))
  }
}

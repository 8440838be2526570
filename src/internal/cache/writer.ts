/** The write path of a cache. Whatever goes wrong, the old value does not stay. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { KeyedError, StoreError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { checked, checkMany } from "../input/check.js"
import { overwrite } from "./commands.js"
import { slotsOf, writeValue } from "./entry.js"
import type { Pieces } from "./pieces.js"
import type { Remover } from "./remover.js"
import type { Settings } from "./settings.js"

/** Stores and removes entries. */
export class Writer<K, A> {
  private readonly slotOf: (id: string) => string

  /** @param forget Drops what this process knows of a key. */
  constructor(
    private readonly client: Operations,
    private readonly settings: Settings<K, A, unknown>,
    private readonly pieces: Pieces,
    private readonly remover: Remover,
    private readonly forget: (id: string) => void
  ) {
    this.slotOf = slotsOf(settings.name)
  }

  set(key: K, value: A): Effect.Effect<void, StoreError> {
    const { remover } = this
    return this.write([key], (slots) =>
      this.store(slots[0]!, key, value).pipe(
        Effect.onInterrupt(() => remover.owe(slots)),
        Effect.tapError((error) => "sent" in error ? remover.owe(slots) : Effect.ignore(remover.remove(slots)))
      ))
  }

  invalidate(keys: Iterable<K>): Effect.Effect<void, KeyedError> {
    return Effect.flatMap(checkMany("keys", keys), (keys) => this.write(keys, (slots) => this.remover.remove(slots)))
  }

  private write<E>(
    keys: ReadonlyArray<K>,
    change: (slots: ReadonlyArray<string>) => Effect.Effect<void, E>
  ): Effect.Effect<void, E | KeyedError> {
    return Effect.flatMap(checked(() => [...new Set(keys.map((key) => this.settings.naming(key)))]), (ids) => {
      const slots = ids.map(this.slotOf)
      return forgetting(() => ids.forEach(this.forget), this.remover.afterPaying(slots, change(slots)))
    })
  }

  private store(slot: string, key: K, value: A): Effect.Effect<void, StoreError> {
    const { client, pieces, settings } = this
    return Effect.gen(function*() {
      const ttl = yield* checked(() => settings.ttlOf(value, key))
      const bytes = writeValue(yield* settings.inside.write(value), (yield* Clock.currentTimeMillis) + ttl)
      const whole = { bytes, life: ttl + settings.keepFor }
      const split = pieces.split(slot, whole)
      if (split !== undefined) yield* pieces.store(split)
      yield* client.execute(overwrite(slot, split?.list ?? whole))
    })
  }
}

/** Forgets before a write, and afterwards too, since a read may come back in between. */
export const forgetting = <E>(forget: () => void, write: Effect.Effect<void, E>): Effect.Effect<void, E> =>
  Effect.ensuring(Effect.suspend(() => (forget(), write)), Effect.sync(forget))

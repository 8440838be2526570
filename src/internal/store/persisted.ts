import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Key from "../../Key.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { parsed } from "../codec/json.js"
import { fold } from "../effect/core.js"
import { allNow } from "../effect/eager.js"
import { checked, checkString } from "../input/check.js"
import { AT_HOME, Namespace } from "./namespace.js"

/** A value to store: its key, what JSON is to hold, and how long it lives. */
export type PersistedEntry = readonly [key: string, value: unknown, ttl: Duration.Duration | undefined]

/** One store of Effect's persistence, for either major's interface. A miss is `undefined`. */
export class Persisted {
  private readonly space: Namespace

  constructor(private readonly client: Operations, name: string, storeId: string) {
    this.space = new Namespace(client, `persistence:${name.length}:${name}:${storeId}`, "ps")
  }

  /** Two round trips. What is not JSON counts as a miss, so that it is computed and stored anew. */
  getMany(keys: ReadonlyArray<string>): Effect.Effect<Array<unknown>, MemcachedError> {
    return this.space.reading(keys.map((): unknown => undefined), (start) => {
      const slots = keys.map((key) => Key.escape(start + key))
      return Effect.map(this.client.getsMany(slots, AT_HOME), (items) => slots.map((slot) => parsed(items.get(slot))))
    })
  }

  /** Two round trips, once the store exists. */
  setMany(entries: ReadonlyArray<PersistedEntry>): Effect.Effect<void, MemcachedError> {
    const texts = checked(() => entries.map(([, value]) => checkString("value", JSON.stringify(value))))
    return Effect.flatMap(texts, (texts) =>
      this.space.writing((start) =>
        Effect.flatMap(
          this.client.batch(
            entries.map(([key, , ttl], i) =>
              ({ _tag: "Set", key: Key.escape(start + key), value: texts[i]!, ttl, ...AT_HOME }) as const
            )
          ),
          (results) =>
            allNow(
              results.map((result) => fold(result, (): Effect.Effect<void, MemcachedError> => Effect.void, Effect.fail))
            )
        ).pipe(Effect.asVoid)
      ))
  }

  remove(key: string): Effect.Effect<void, MemcachedError> {
    return this.space.reading(undefined, (start) => Effect.asVoid(this.client.delete(Key.escape(start + key), AT_HOME)))
  }

  clear(): Effect.Effect<void, MemcachedError> {
    return this.space.clear()
  }
}

import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Command from "../../../Command.js"
import * as Key from "../../../Key.js"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import { tryParseJson } from "../../codec/json.js"
import { NO_FAILOVER } from "../../command/extras.js"
import { fold } from "../../effect/core.js"
import { checked, checkString } from "../../input/check.js"
import { doesNotFit } from "../../service/errorKinds.js"
import { Namespace } from "../namespace.js"
import { warnOfOversize } from "../oversize.js"

/** A value to store: its key, what JSON is to hold, and how long it lives. */
export type PersistedEntry = readonly [key: string, value: unknown, ttl: Duration.Duration | undefined]

/** One store of Effect's persistence, for either major's interface. A miss is `undefined`. */
export class Persisted {
  private readonly space: Namespace

  constructor(private readonly client: Operations, name: string, private readonly storeId: string) {
    this.space = new Namespace(client, `persistence:${name.length}:${name}:${storeId}`, "ps")
  }

  /** Two round trips. What is not JSON counts as a miss, so that it is computed and stored anew. */
  getMany(keys: ReadonlyArray<string>): Effect.Effect<Array<unknown>, MemcachedError> {
    return this.space.reading(keys.map((): unknown => undefined), (start) => {
      const slots = keys.map((key) => Key.escape(start + key))
      return Effect.map(
        this.client.getsMany(slots, NO_FAILOVER),
        (items) => slots.map((slot) => tryParseJson(items.get(slot)))
      )
    })
  }

  /**
   * Two round trips, once the store exists. An entry that is too large is no failure, since Effect would fail the read
   * that has just computed it. It takes the old one's place as a miss.
   */
  setMany(entries: ReadonlyArray<PersistedEntry>): Effect.Effect<void, MemcachedError> {
    // Only the last entry for a key counts, or one that is too large would remove those after it.
    const latest = checked(() =>
      new Map(entries.map(([key, value, ttl]) => [key, { value: checkString("value", JSON.stringify(value)), ttl }]))
    )
    return Effect.flatMap(
      latest,
      (latest) =>
        this.space.writing((start) =>
          this.store(
            Array.from(latest, ([key, entry]) => ({
              _tag: "Set",
              key: Key.escape(start + key),
              ...entry,
              ...NO_FAILOVER
            }))
          )
        )
    )
  }

  remove(key: string): Effect.Effect<void, MemcachedError> {
    return this.space.reading(
      undefined,
      (start) => Effect.asVoid(this.client.delete(Key.escape(start + key), NO_FAILOVER))
    )
  }

  clear(): Effect.Effect<void, MemcachedError> {
    return this.space.clear()
  }

  private store(writes: ReadonlyArray<Command.Set>): Effect.Effect<void, MemcachedError> {
    return Effect.flatMap(this.client.batch(writes), (results) => {
      const errors = results.map((result) =>
        fold(result, () => undefined, (error): MemcachedError | undefined => error)
      )
      const oversized = errors.flatMap((error, i) => error && doesNotFit(error) ? { slot: writes[i]!.key, error } : [])
      const failure = errors.find((error) => error && !doesNotFit(error))
      const outcome = failure === undefined ? Effect.void : Effect.fail(failure)
      return oversized.length === 0 ? outcome : Effect.all([
        Effect.forEach(oversized, ({ error }) => warnOfOversize(this.client, this.storeId, error)),
        this.client.deleteMany(oversized.map(({ slot }) => slot), NO_FAILOVER),
        outcome
      ], { discard: true })
    })
  }
}

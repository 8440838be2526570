/** The memcached operations behind `MemcachedPersistence`. An adapter for each major gives them Effect's interface. */
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Command from "../../../Command.js"
import * as Key from "../../../Key.js"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import { tryParseJson } from "../../codec/text.js"
import { NO_FAILOVER } from "../../command/extras.js"
import { fold, nowIn } from "../../effect/core.js"
import { withFiber } from "../../effect/fibers.js"
import { globalValue } from "../../engine/global.js"
import { checked, checkString } from "../../input/check.js"
import { quote } from "../../input/quote.js"
import { doesNotFit } from "../../service/errorKinds.js"
import { Namespace } from "../namespace.js"

/** An entry to store. Its value is serialized as JSON. */
export type PersistedEntry = readonly [key: string, value: unknown, ttl: Duration.Duration | undefined]

const MINUTE = 60_000

/** Keyed by client, since an app may create a store for each request. */
const warnings = globalValue(
  "oversize warnings",
  () => new WeakMap<Operations, { readonly loggedAt: number; suppressed: number }>()
)

/**
 * Warns of an entry that is too large to store. Every read of it tries to store it again, so this logs at most once a
 * minute for each client.
 */
const warnTooLarge = (client: Operations, storeId: string, error: MemcachedError): Effect.Effect<void> =>
  withFiber((fiber) => {
    const [last, now] = [warnings.get(client), nowIn(fiber)]
    // The clock may have been set back.
    if (last !== undefined && Math.abs(now - last.loggedAt) < MINUTE) {
      last.suppressed++
      return Effect.void
    }
    warnings.set(client, { loggedAt: now, suppressed: 0 })
    const since = last?.suppressed ? ` This has happened ${last.suppressed} more times since it was last logged.` : ""
    return Effect.logWarning(`Persistence store ${quote(storeId)} leaves out an entry. ${error.message}${since}`)
  })

/** The entries of one store id. A miss is `undefined`. */
export class PersistedEntries {
  private readonly namespace: Namespace

  constructor(private readonly client: Operations, name: string, private readonly storeId: string) {
    this.namespace = new Namespace(client, `persistence:${name.length}:${name}:${storeId}`, "ps")
  }

  /** Takes two round trips. An item that is not JSON counts as a miss, so that it is computed and stored again. */
  getMany(keys: ReadonlyArray<string>): Effect.Effect<Array<unknown>, MemcachedError> {
    return this.namespace.forRead(keys.map((): unknown => undefined), (itemPrefix) => {
      const itemKeys = keys.map((key) => Key.escape(itemPrefix + key))
      return Effect.map(
        this.client.getsMany(itemKeys, NO_FAILOVER),
        (items) => itemKeys.map((itemKey) => tryParseJson(items.get(itemKey)))
      )
    })
  }

  /**
   * Takes two round trips once the store exists. An entry that is too large is not a failure, since Effect would then
   * fail the read that has just computed it. Its old value is deleted instead.
   */
  setMany(entries: ReadonlyArray<PersistedEntry>): Effect.Effect<void, MemcachedError> {
    // Only a key's last entry is sent. Otherwise the delete for an earlier, oversized one would remove it.
    const latest = checked(() =>
      new Map(entries.map(([key, value, ttl]) => [key, { value: checkString("value", JSON.stringify(value)), ttl }]))
    )
    return Effect.flatMap(
      latest,
      (latest) =>
        this.namespace.forWrite((itemPrefix) =>
          this.store(
            Array.from(latest, ([key, entry]) => ({
              _tag: "Set",
              key: Key.escape(itemPrefix + key),
              ...entry,
              ...NO_FAILOVER
            }))
          )
        )
    )
  }

  remove(key: string): Effect.Effect<void, MemcachedError> {
    return this.namespace.forRead(
      undefined,
      (itemPrefix) => Effect.asVoid(this.client.delete(Key.escape(itemPrefix + key), NO_FAILOVER))
    )
  }

  clear(): Effect.Effect<void, MemcachedError> {
    return this.namespace.clear()
  }

  private store(writes: ReadonlyArray<Command.Set>): Effect.Effect<void, MemcachedError> {
    return Effect.flatMap(this.client.batch(writes), (results) => {
      const errors = results.map((result) =>
        fold(result, () => undefined, (error): MemcachedError | undefined => error)
      )
      const tooLarge = errors.flatMap((error, i) =>
        error && doesNotFit(error) ? { itemKey: writes[i]!.key, error } : []
      )
      const failure = errors.find((error) => error && !doesNotFit(error))
      const outcome = failure === undefined ? Effect.void : Effect.fail(failure)
      return tooLarge.length === 0 ? outcome : Effect.all([
        Effect.forEach(tooLarge, ({ error }) => warnTooLarge(this.client, this.storeId, error)),
        this.client.deleteMany(tooLarge.map(({ itemKey }) => itemKey), NO_FAILOVER),
        outcome
      ], { discard: true })
    })
  }
}

/**
 * Invalidates tags, and holds the state of that which all caches on one layer share. A tag is an item that holds a
 * generation, so deleting it is enough. See `entry/generations.ts`.
 */
import * as Effect from "effect/Effect"
import type { KeyedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import { NO_FAILOVER } from "../../command/extras.js"
import { globalValue } from "../../engine/global.js"
import { checked } from "../../input/check.js"
import { type Execute, LAYER_INFO } from "../../service/types.js"
import { tagKeysOf } from "../entry/itemKeys.js"
import { aroundWrite, LastWrites } from "../local.js"
import { Log } from "../log.js"
import { Telemetry } from "../telemetry.js"
import { Invalidator } from "./invalidator.js"
import { RetryQueue } from "./retryQueue.js"

/** Beyond this many invalidated tags, the local tiers drop every tagged value that is older than the oldest of them. */
const MAX_TRACKED_TAGS = 100_000

/** The record of invalidated tags, which all caches on one layer share. */
export interface TagState {
  readonly lastInvalidations: LastWrites
  readonly retryQueue: RetryQueue
  readonly telemetry: Telemetry
}

const byLayer = globalValue("invalidations", () => new WeakMap<object, TagState>())

/** The record for the client's layer, whichever interceptors wrap it. */
export const tagStateOf = (client: Operations): TagState => {
  const { [LAYER_INFO]: layerInfo }: Execute = client.execute
  let known = byLayer.get(layerInfo ?? client)
  if (known === undefined) {
    known = {
      lastInvalidations: new LastWrites(MAX_TRACKED_TAGS),
      retryQueue: new RetryQueue(layerInfo?.tasks, new Log("tags", client), NO_FAILOVER),
      telemetry: new Telemetry("tags", layerInfo?.telemetry === true)
    }
    byLayer.set(layerInfo ?? client, known)
  }
  return known
}

/** Invalidates every value that has one of the tags. */
export const removeTags = (client: Operations, tags: Iterable<string>): Effect.Effect<void, KeyedError> =>
  Effect.flatMap(checked(() => tagKeysOf(tags)), (items) => {
    const { retryQueue, telemetry, lastInvalidations } = tagStateOf(client)
    const invalidator = new Invalidator(retryQueue, client)
    const record = (): void => items.forEach((item) => lastInvalidations.record(item))
    const deletes = invalidator.afterRetries(items, invalidator.remove(items))
    return telemetry.traced("invalidateTags", aroundWrite(record, deletes))
  })

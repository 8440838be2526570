/**
 * Validates entries against their tags and versions. Each tag stores a random generation. An entry records the sum of
 * its tags' generations, its fingerprint, and is valid while that sum is unchanged. For an entry under a versioned key,
 * the primary item counts as one more tag.
 *
 * The fingerprint is read before the lookup begins, so an invalidation during the lookup also invalidates its value. A
 * generation that is deleted or evicted never comes back, so neither does an entry that depends on it.
 */
import * as Effect from "effect/Effect"
import type { Command } from "../../../Command.js"
import type { MemcachedError, StoreError } from "../../../MemcachedError.js"
import { CACHE_ENTRY } from "../../codec/flags.js"
import { type Extras, INTERNAL, VIEW } from "../../command/extras.js"
import { errorOf, type Outcome } from "../../command/result.js"
import { isConditionFailed } from "../../service/errorKinds.js"
import { type Send, sendAndWait } from "../../service/send.js"
import { foundIn, type ViewedRead } from "../../service/view.js"
import { GENERATION_COUNT, generationView, newGeneration, serializeGeneration } from "./entry.js"
import { isTagKey, type ItemKeys } from "./itemKeys.js"

/** The keys of the generations that validate an entry. */
export const generationKeysOf = ({ entryKey, primaryKey, tagKeys }: ItemKeys): ReadonlyArray<string> =>
  entryKey === primaryKey ? tagKeys : [primaryKey, ...tagKeys]

/** A missing generation makes the fingerprint `NaN`, which matches no entry. */
export const addGeneration = (fingerprint: number, generation: number | undefined): number =>
  (fingerprint + (generation ?? NaN)) % GENERATION_COUNT

/** The command that reads a generation. A tag has no failover, since a second copy would miss its invalidations. */
export const readGeneration = (key: string): ViewedRead => ({
  _tag: "Gets",
  key,
  failover: !isTagKey(key),
  [INTERNAL]: true,
  [VIEW]: generationView
})

/** A fingerprint, or the generation that could not be stored or read. */
export type FingerprintResult = number | { readonly key: string; readonly error: MemcachedError }

/**
 * Creates the generations that are missing and reads them all, in one round trip. Returns each entry's fingerprint.
 *
 * @param renewed A key that gets a new generation even if it has one.
 */
export const ensureFingerprints = (
  send: Send,
  entries: ReadonlyArray<ItemKeys>,
  renewed?: string
): Effect.Effect<Array<FingerprintResult>> => {
  const keys = [...new Set(entries.flatMap(generationKeysOf))]
  const offers = keys.map(newGeneration)
  const commands = keys.flatMap((key, i): Array<Command & Extras> => [
    {
      _tag: key === renewed ? "Set" : "Add",
      key,
      value: serializeGeneration(offers[i]!),
      flags: CACHE_ENTRY,
      failover: !isTagKey(key),
      [INTERNAL]: true
    },
    readGeneration(key)
  ])
  return Effect.map(sendAndWait(send, commands), (outcomes) => {
    const found = new Map(keys.map((key, i) => [key, generationIn(outcomes[2 * i]!, outcomes[2 * i + 1]!, offers[i]!)]))
    return entries.map((entry) => fingerprintOf(entry, found))
  })
}

/** The fingerprint for a `set`, if its entry needs one. A new primary generation invalidates every version's value. */
export const fingerprintForSet = (send: Send, entry: ItemKeys): Effect.Effect<number | undefined, StoreError> => {
  if (generationKeysOf(entry).length === 0) return Effect.succeed(undefined)
  return Effect.flatMap(
    ensureFingerprints(send, [entry], entry.primaryKey),
    ([result]) => typeof result === "number" ? Effect.succeed(result) : Effect.fail(result!.error as StoreError)
  )
}

/** If the item has been deleted again, the offered generation will do: no entry with it will ever be valid. */
const generationIn = (write: Outcome, read: Outcome, offered: number): number | MemcachedError => {
  const error = errorOf(write)
  return error !== undefined && !isConditionFailed(error) ? error : foundIn<number>(read) ?? errorOf(read) ?? offered
}

const fingerprintOf = (entry: ItemKeys, found: ReadonlyMap<string, number | MemcachedError>): FingerprintResult => {
  let fingerprint = 0
  for (const key of generationKeysOf(entry)) {
    const generation = found.get(key)!
    if (typeof generation !== "number") return { key, error: generation }
    fingerprint = addGeneration(fingerprint, generation)
  }
  return fingerprint
}

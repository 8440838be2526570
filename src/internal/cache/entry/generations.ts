/**
 * How other items vouch for an entry. Each holds a random word, and the sum of those words is a stamp. A lease gets
 * the stamp that was read before its lookup began, and so does its value. An entry counts only while its stamp is what
 * the words add up to now. A word that is deleted or evicted never comes back, so neither does any such entry.
 */
import * as Effect from "effect/Effect"
import type { Command } from "../../../Command.js"
import type { MemcachedError, StoreError } from "../../../MemcachedError.js"
import { CACHE_ENTRY } from "../../codec/flags.js"
import { type Extras, INTERNAL, VIEW } from "../../command/extras.js"
import { errorOf, type Outcome } from "../../command/result.js"
import { isConditionFailed } from "../../service/errorKinds.js"
import { type Send, sending } from "../../service/send.js"
import { foundIn, type Viewed } from "../../service/view.js"
import type { ItemKeys, KeyRequests, Problem } from "../keyRequest.js"
import { isTagKey } from "../write/tags.js"
import { GENERATION_COUNT, generationView, newGeneration, writeGeneration } from "./entry.js"

/** The items that vouch for a site's entry. */
export const generationKeysOf = ({ primaryKey, entryKey, tags }: ItemKeys): ReadonlyArray<string> =>
  entryKey === primaryKey ? tags : [primaryKey, ...tags]

/** A missing word makes the stamp `NaN`, which no entry has. */
export const addGeneration = (fingerprint: number, generation: number | undefined): number =>
  (fingerprint + (generation ?? NaN)) % GENERATION_COUNT

/** Reads the word of one of those items. */
export const readGeneration = (key: string): Viewed => ({
  _tag: "Gets",
  key,
  failover: !isTagKey(key),
  [INTERNAL]: true,
  [VIEW]: generationView
})

/** A failure to read a word, as the reason why its entry is of no use. */
export const generationError = (item: string, error: MemcachedError): Problem => ({
  _tag: error._tag,
  get message() {
    return error.message
  },
  ..."server" in error && { server: error.server },
  item
})

type GenerationsByKey = ReadonlyMap<string, number | MemcachedError>

/** Makes the words that one cache needs. */
export class Generations {
  constructor(private readonly send: Send) {}

  /**
   * Settles the stamps of entries that nothing vouches for. The words are read after the entries were. So an entry that
   * still does not fit is surely older than they are, and may be replaced.
   */
  revalidate<K, A>(requests: KeyRequests<K, A>): Effect.Effect<void> {
    return Effect.map(this.addAndRead(requests), (generations) => {
      for (const request of requests) {
        const fingerprint = fingerprintIn(generations, request)
        if (typeof fingerprint === "number") request.revalidate(fingerprint)
        else request.revalidate(NaN, generationError(...fingerprint))
      }
    })
  }

  /** The stamp for a `set`, if its entry needs one. A new word in the home ends the values of all versions. */
  forWrite(itemKeys: ItemKeys): Effect.Effect<number | undefined, StoreError> {
    if (generationKeysOf(itemKeys).length === 0) return Effect.succeed(undefined)
    return Effect.flatMap(this.addAndRead([itemKeys], itemKeys.primaryKey), (generations) => {
      const fingerprint = fingerprintIn(generations, itemKeys)
      return typeof fingerprint === "number" ? Effect.succeed(fingerprint) : Effect.fail(fingerprint[1] as StoreError)
    })
  }

  /** Gives each item a word unless it has one, and reads it, in one round trip. @param renewed Gets one anyway. */
  private addAndRead(allKeys: ReadonlyArray<ItemKeys>, renewed?: string): Effect.Effect<GenerationsByKey> {
    const offers = [...new Set(allKeys.flatMap(generationKeysOf))].map((key) => ({ key, generation: newGeneration() }))
    const commands = offers.flatMap(({ key, generation }): Array<Command & Extras> => [
      {
        _tag: key === renewed ? "Set" : "Add",
        key,
        value: writeGeneration(generation),
        flags: CACHE_ENTRY,
        failover: !isTagKey(key),
        [INTERNAL]: true
      },
      readGeneration(key)
    ])
    return Effect.map(
      sending(this.send, commands),
      (outcomes) =>
        new Map(
          offers.map((
            { key, generation },
            i
          ) => [key, generationAfter(generation, outcomes[2 * i]!, outcomes[2 * i + 1]!)])
        )
    )
  }
}

/** If the item is gone again by now, the word that was offered does: nothing will ever vouch for it. */
const generationAfter = (offered: number, write: Outcome, read: Outcome): number | MemcachedError => {
  const refusal = errorOf(write)
  return refusal !== undefined && !isConditionFailed(refusal)
    ? refusal
    : foundIn<number>(read) ?? errorOf(read) ?? offered
}

const fingerprintIn = (
  generations: GenerationsByKey,
  itemKeys: ItemKeys
): number | [item: string, error: MemcachedError] => {
  let fingerprint = 0
  for (const item of generationKeysOf(itemKeys)) {
    const generation = generations.get(item)!
    if (typeof generation !== "number") return [item, generation]
    fingerprint = addGeneration(fingerprint, generation)
  }
  return fingerprint
}

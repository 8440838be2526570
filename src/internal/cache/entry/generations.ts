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
import type { KeyRequests, Problem, Site } from "../keyRequest.js"
import { isTag } from "../write/tags.js"
import { newWord, WORDS, wordView, writeWord } from "./entry.js"

/** The items that vouch for a site's entry. */
export const checksOf = ({ home, slot, tags }: Site): ReadonlyArray<string> => slot === home ? tags : [home, ...tags]

/** A missing word makes the stamp `NaN`, which no entry has. */
export const plus = (stamp: number, word: number | undefined): number => (stamp + (word ?? NaN)) % WORDS

/** Reads the word of one of those items. */
export const readWord = (key: string): Viewed => ({
  _tag: "Gets",
  key,
  failover: !isTag(key),
  [INTERNAL]: true,
  [VIEW]: wordView
})

/** A failure to read a word, as the reason why its entry is of no use. */
export const troubleAt = (item: string, error: MemcachedError): Problem => ({
  _tag: error._tag,
  get message() {
    return error.message
  },
  ..."server" in error && { server: error.server },
  item
})

type Words = ReadonlyMap<string, number | MemcachedError>

/** Makes the words that one cache needs. */
export class Stamps {
  constructor(private readonly send: Send) {}

  /**
   * Settles the stamps of entries that nothing vouches for. The words are read after the entries were. So an entry that
   * still does not fit is surely older than they are, and may be replaced.
   */
  confirm<K, A>(requests: KeyRequests<K, A>): Effect.Effect<void> {
    return Effect.map(this.wordsFor(requests), (words) => {
      for (const request of requests) {
        const stamp = stampIn(words, request)
        if (typeof stamp === "number") request.confirm(stamp)
        else request.confirm(NaN, troubleAt(...stamp))
      }
    })
  }

  /** The stamp for a `set`, if its entry needs one. A new word in the home ends the values of all versions. */
  forWrite(site: Site): Effect.Effect<number | undefined, StoreError> {
    if (checksOf(site).length === 0) return Effect.succeed(undefined)
    return Effect.flatMap(this.wordsFor([site], site.home), (words) => {
      const stamp = stampIn(words, site)
      return typeof stamp === "number" ? Effect.succeed(stamp) : Effect.fail(stamp[1] as StoreError)
    })
  }

  /** Gives each item a word unless it has one, and reads it, in one round trip. @param renewed Gets one anyway. */
  private wordsFor(sites: ReadonlyArray<Site>, renewed?: string): Effect.Effect<Words> {
    const offers = [...new Set(sites.flatMap(checksOf))].map((key) => ({ key, word: newWord() }))
    const commands = offers.flatMap(({ key, word }): Array<Command & Extras> => [
      {
        _tag: key === renewed ? "Set" : "Add",
        key,
        value: writeWord(word),
        flags: CACHE_ENTRY,
        failover: !isTag(key),
        [INTERNAL]: true
      },
      readWord(key)
    ])
    return Effect.map(
      sending(this.send, commands),
      (outcomes) =>
        new Map(offers.map(({ key, word }, i) => [key, wordAfter(word, outcomes[2 * i]!, outcomes[2 * i + 1]!)]))
    )
  }
}

/** If the item is gone again by now, the word that was offered does: nothing will ever vouch for it. */
const wordAfter = (offered: number, write: Outcome, read: Outcome): number | MemcachedError => {
  const refusal = errorOf(write)
  return refusal !== undefined && !isConditionFailed(refusal)
    ? refusal
    : foundIn<number>(read) ?? errorOf(read) ?? offered
}

const stampIn = (words: Words, site: Site): number | [item: string, error: MemcachedError] => {
  let stamp = 0
  for (const item of checksOf(site)) {
    const word = words.get(item)!
    if (typeof word !== "number") return [item, word]
    stamp = plus(stamp, word)
  }
  return stamp
}

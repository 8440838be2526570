/** Shows a caller what the server has for its keys. Trouble is noted, and fails nothing. */
import * as Effect from "effect/Effect"
import type { MemcachedError } from "../../MemcachedError.js"
import { UPKEEP, VIEW } from "../command/extras.js"
import { notingItems } from "../service/items.js"
import type { Execute } from "../service/types.js"
import { executeViewed, foundIn, type View } from "../service/view.js"
import type { Debts } from "./debts.js"
import type { Entry } from "./entry.js"
import { moment, type Wants } from "./want.js"

/** The reads of one cache. */
export class Fetcher<K, A> {
  constructor(private readonly execute: Execute, private readonly view: View<Entry>, private readonly debts: Debts) {}

  /** Whether a slot can be read with no step of the fiber. */
  isClear(slot: string): boolean {
    return this.execute.dispatch !== undefined && !this.debts.has(slot)
  }

  /** A call's first read. */
  fetch(wants: Wants<K, A>, many: boolean): Effect.Effect<void> {
    if (!wants.some(({ slot }) => this.debts.has(slot))) return this.read(wants, many, false)
    return Effect.flatMap(this.debts.pay(wants.map(({ slot }) => slot)), (problems) => {
      // An entry that is still owed is older than a write, so it is not read.
      for (const want of wants) want.trouble = problems.get(want.slot)
      if (this.execute.dispatch === undefined) nameItems(wants, [])
      return this.read(wants.filter(({ trouble }) => trouble === undefined), many, false)
    })
  }

  /** The keys of a server that fails read as misses. Each then meets the trouble again, and logs it. */
  read(wants: Wants<K, A>, many: boolean, again: boolean): Effect.Effect<void> {
    if (wants.length === 0) return Effect.void
    const keys = wants.map(({ slot }) => slot)
    const extras = { [VIEW]: this.view, [UPKEEP]: again }
    const read = executeViewed(
      this.execute,
      many ? { _tag: "GetsMany", keys, partial: true, ...extras } : { _tag: "Gets", key: keys[0]!, ...extras }
    )
    const seen = Effect.match(read, {
      onSuccess: (found) => wants.forEach((want) => want.see(foundIn(found, want.slot))),
      onFailure: (error: MemcachedError) => wants.forEach((want) => want.see(undefined, error))
    })
    return this.execute.dispatch !== undefined
      ? seen
      : Effect.map(notingItems(seen), (items) => nameItems(wants, items))
  }
}

/**
 * Tenants that an interceptor keeps apart must not share a lookup. So where the items fit no keys, nobody does. A
 * service that has answered with no layer below it has no interceptor.
 */
const nameItems = <K, A>(wants: Wants<K, A>, items: ReadonlyArray<string>): void =>
  wants.forEach((want, index) => {
    if (items.length === 0 && want.trouble === undefined) return
    want.item = `${want.slot} ${items.length === wants.length ? items[index] : moment()}`
  })

/** Shows a caller what the server has for its keys, in one round trip. Trouble is noted, and fails nothing. */
import * as Effect from "effect/Effect"
import { INTERNAL, VIEW } from "../../command/extras.js"
import { NO_FAILOVER } from "../../command/extras.js"
import { errorOf, type Outcome } from "../../command/result.js"
import { type Continuation, withContinuation } from "../../effect/continuation.js"
import { withResolvedKeys } from "../../service/resolvedKeys.js"
import { startAll } from "../../service/start.js"
import { DISPATCH, type Execute } from "../../service/types.js"
import { foundIn, outcomeOfViewed, type View, type Viewed } from "../../service/view.js"
import { type Entry, wordView } from "../entry/entry.js"
import { checksOf, plus, readWord, troubleAt } from "../entry/generations.js"
import { moment, type Problem, type Want, type Wants } from "../keyRequest.js"
import type { Debts } from "../write/retryQueue.js"

/** The reads of one cache. */
export class Fetcher<K, A> {
  constructor(
    private readonly execute: Execute,
    private readonly view: View<Entry>,
    private readonly sideOf: (id: string) => string,
    private readonly debts: Debts,
    private readonly tagDebts: Debts
  ) {}

  /** Whether a key can be read with no step of the fiber. */
  isClear(home: string, tags: ReadonlyArray<string>): boolean {
    return this.execute[DISPATCH] !== undefined && !this.isOwed(home, tags)
  }

  /** Reads such a key for a fiber that is about to wait. */
  start<E>(continuation: Continuation<A, E>, want: Want<K, A>, then: () => Effect.Effect<A, E>): void {
    startAll(continuation, this.execute, this.readsOfOne(want, false), (outcomes) => {
      showOne(want, outcomes)
      return then()
    })
  }

  /** @param again Whether the call has read them before, so that this is no hit or miss. */
  fetch(wants: Wants<K, A>, many: boolean, again: boolean = false): Effect.Effect<void> {
    if (!wants.some(({ home, tags }) => this.isOwed(home, tags))) return this.read(wants, many, again)
    const payments = Effect.all(
      [
        this.debts.pay(wants.map(({ home }) => home)),
        this.tagDebts.pay([...new Set(wants.flatMap(({ tags }) => tags))])
      ],
      { concurrency: 2 }
    )
    return Effect.flatMap(payments, ([byHome, byTag]) => {
      const owed = new Map<Want<K, A>, Problem>()
      for (const want of wants) {
        const tag = want.tags.find((tag) => byTag.has(tag))
        const problem = tag === undefined ? byHome.get(want.home) : troubleAt(tag, byTag.get(tag)!)
        if (problem !== undefined) owed.set(want, problem)
      }
      // An entry that is still owed is older than a write. It is read only to learn what an interceptor makes of its key.
      const read = this.read(this.execute[DISPATCH] ? wants.filter((want) => !owed.has(want)) : wants, many, again)
      return Effect.map(read, () =>
        owed.forEach((problem, want) => {
          want.stamp = undefined
          want.see(undefined, problem)
        }))
    })
  }

  /** Reads the side slots of those whose home a version has taken. */
  follow(wants: Wants<K, A>, many: boolean): Effect.Effect<void> {
    const moving = wants.filter(({ mustMove }) => mustMove)
    for (const want of moving) want.slot = this.sideOf(want.id)
    return this.read(moving, many, true)
  }

  private read(wants: Wants<K, A>, many: boolean, again: boolean): Effect.Effect<void> {
    if (wants.length === 0) return Effect.void
    const { execute } = this
    const reads = many ? this.readsOfMany(wants, again) : this.readsOfOne(wants[0]!, again)
    const show = (outcomes: ReadonlyArray<Outcome>): void =>
      many ? showMany(wants, outcomes) : showOne(wants[0]!, outcomes)
    if (execute[DISPATCH] !== undefined) {
      return withContinuation<undefined, void, never>(
        (continuation) =>
          startAll(continuation, execute, reads, (outcomes) => (show(outcomes), this.follow(wants, many))),
        undefined
      )
    }
    const [entries, ...words] = reads.map((read) => outcomeOfViewed(execute, read))
    const noted = withResolvedKeys(entries!)
    const all: Effect.Effect<readonly [readonly [Outcome, ReadonlyArray<string>], ...Array<Outcome>]> =
      words.length === 0
        ? Effect.map(noted, (first) => [first] as const)
        : Effect.all([noted, ...words], { concurrency: "unbounded" })
    return Effect.flatMap(all, ([[first, items], ...rest]) => {
      show([first, ...rest])
      nameItems(wants, items)
      return this.follow(wants, many)
    })
  }

  private isOwed(home: string, tags: ReadonlyArray<string>): boolean {
    return this.debts.has(home) || this.tagDebts.hasAny(tags)
  }

  private readsOfOne(want: Want<K, A>, again: boolean): Array<Viewed> {
    const reads: Array<Viewed> = [{ _tag: "Gets", key: want.slot, [VIEW]: this.view, [INTERNAL]: again }]
    for (const item of checksOf(want)) reads.push(readWord(item))
    return reads
  }

  /** The keys of a server that fails read as misses. Each then meets the trouble again, and logs it. */
  private readsOfMany(wants: Wants<K, A>, again: boolean): Array<Viewed> {
    const keys = wants.map(({ slot }) => slot)
    const reads: Array<Viewed> = [{ _tag: "GetsMany", keys, partial: true, [VIEW]: this.view, [INTERNAL]: again }]
    const tags = new Set<string>()
    for (const want of wants) for (const tag of want.tags) tags.add(tag)
    const words = { _tag: "GetsMany", partial: true, [VIEW]: wordView, [INTERNAL]: true } as const
    if (tags.size > 0) reads.push({ ...words, keys: [...tags], ...NO_FAILOVER })
    const homes = wants.filter(({ home, slot }) => home !== slot).map(({ home }) => home)
    if (homes.length > 0) reads.push({ ...words, keys: homes })
    return reads
  }
}

const showOne = <K, A>(want: Want<K, A>, outcomes: ReadonlyArray<Outcome>): void => {
  let trouble: Problem | undefined
  want.stamp = outcomes.length === 1 ? undefined : 0
  for (let i = 1; i < outcomes.length; i++) {
    const error = errorOf(outcomes[i]!)
    if (error !== undefined) trouble ??= troubleAt(checksOf(want)[i - 1]!, error)
    want.stamp = plus(want.stamp!, foundIn(outcomes[i]!))
  }
  want.see(foundIn(outcomes[0]!), trouble ?? errorOf(outcomes[0]!))
}

const showMany = <K, A>(wants: Wants<K, A>, [entries, ...words]: ReadonlyArray<Outcome>): void => {
  const wordOf = (item: string): number | undefined =>
    words.reduce((found: number | undefined, outcome) => found ?? foundIn(outcome, item), undefined)
  for (const want of wants) {
    const checks = checksOf(want)
    want.stamp = checks.length === 0 ? undefined : checks.reduce((stamp, item) => plus(stamp, wordOf(item)), 0)
    want.see(foundIn(entries!, want.slot), errorOf(entries!))
  }
}

/**
 * Tenants that an interceptor keeps apart must not share a lookup. So where the items fit no keys, nobody does. A
 * service that has answered with no layer below it has no interceptor.
 */
const nameItems = <K, A>(wants: Wants<K, A>, items: ReadonlyArray<string>): void =>
  wants.forEach((want, index) => {
    if (items.length === 0 && want.trouble === undefined) return
    want.alias = `${items.length === wants.length ? items[index] : moment()}`
  })

/** The read path of a cache. Nothing that goes wrong with memcached fails it: the lookup is always there. */
import * as Effect from "effect/Effect"
import { DecodeError } from "../../MemcachedError.js"
import { UPKEEP, VIEW } from "../command/extras.js"
import { contextOf, nowIn } from "../effect/core.js"
import { allNow, andNow, isReady } from "../effect/eager.js"
import { type AnyFiber, withFiber } from "../effect/fibers.js"
import { type Waiter, waiting } from "../effect/waiter.js"
import type { Execute } from "../service/types.js"
import { executeViewed, readThen, type View } from "../service/view.js"
import { type Cached, type Entry, entryView, slotsOf } from "./entry.js"
import { nameOrProblem } from "./keys.js"
import { asList, those } from "./lists.js"
import type { Local } from "./local.js"
import type { Reports } from "./reports.js"
import type { Resolver } from "./resolver.js"
import type { Settings } from "./settings.js"
import { moment, Want, type Wants } from "./want.js"

/** Reads entries. A hit takes as few steps of the fiber as a plain `get`; all else goes to the resolver. */
export class Reader<K, A, E> {
  private readonly view: View<Entry>
  private readonly slotOf: (id: string) => string

  constructor(
    private readonly execute: Execute,
    private readonly settings: Settings<K, A, E>,
    private readonly local: Local<A> | undefined,
    private readonly reports: Reports,
    private readonly resolver: Resolver<K, A, E>
  ) {
    this.view = entryView(settings.inside)
    this.slotOf = slotsOf(settings.name)
  }

  get(key: K): Effect.Effect<A, E> {
    return waiting(this.startGet, key)
  }

  private readonly startGet = (waiter: Waiter<A, E>, key: K): void => {
    const { fiber } = waiter
    const id = nameOrProblem(this.settings.naming, key)
    if (typeof id !== "string") return waiter.finish(this.resolver.uncached(key, id))
    const at = this.local === undefined ? 0 : nowIn(fiber)
    const held = this.local?.get(id, at)
    if (held !== undefined) {
      this.reports.counts?.hits(1, contextOf(fiber))
      return waiter.finish(Effect.succeed(held.value))
    }
    const slot = this.slotOf(id)
    const since = moment()
    readThen(waiter, this.execute, { _tag: "Gets", key: slot, [VIEW]: this.view }, (outcome) => {
      // Made only now, since the garbage collector has to move all that a waiting call holds.
      const want = new Want<K, A>(key, id, slot, since, at)
      want.read(outcome)
      return andNow(this.answer(asList(want), fiber, false), () => Effect.succeed(want.value))
    })
  }

  getMany(given: Iterable<K>): Effect.Effect<ReadonlyMap<K, A>, E> {
    const keys = (typeof given === "string" ? [given] : Array.from(given)) as Array<K>
    return withFiber((fiber) => {
      const [since, at] = [moment(), this.local === undefined ? 0 : nowIn(fiber)]
      const byId = new Map<string, Want<K, A>>()
      const asking: Array<Want<K, A>> = []
      const uncached: Array<Effect.Effect<void, E>> = []
      const wants = keys.map((key) => {
        const id = nameOrProblem(this.settings.naming, key)
        if (typeof id !== "string") {
          const want = new Want<K, A>(key, "", "", since, at)
          uncached.push(Effect.map(this.resolver.uncached(key, id), (value) => want.answer(value)))
          return want
        }
        let want = byId.get(id)
        if (want !== undefined) return want
        const held = this.local?.get(id, at)
        byId.set(id, want = new Want(key, id, held === undefined ? this.slotOf(id) : "", since, at))
        if (held === undefined) asking.push(want)
        else want.answer(held.value)
        return want
      })
      this.reports.counts?.hits(byId.size - asking.length, contextOf(fiber))
      const cached = asking.length === 0
        ? Effect.void
        : Effect.flatMap(this.read(asking, false), () => this.answer(asking, fiber, true))
      return Effect.map(andNow(cached, () => allNow(uncached)), () => {
        const values = new Map<K, A>()
        for (let i = 0; i < keys.length; i++) values.set(keys[i]!, wants[i]!.value)
        return values
      })
    })
  }

  /** The keys of a server that fails read as misses. Each then meets the trouble again, and logs it. */
  private read(wants: ReadonlyArray<Want<K, A>>, again: boolean): Effect.Effect<void> {
    const keys = wants.map(({ slot }) => slot)
    return Effect.match(
      executeViewed(this.execute, { _tag: "GetsMany", keys, partial: true, [VIEW]: this.view, [UPKEEP]: again }),
      {
        onSuccess: (found) => wants.forEach((want) => want.see((found as Map<string, Entry>).get(want.slot))),
        onFailure: (error) => wants.forEach((want) => Object.assign(want, { trouble: error, outdated: false }))
      }
    )
  }

  /** Answers wants that have just been read for the first time. */
  private answer(wants: Wants<K, A>, fiber: AnyFiber, many: boolean): Effect.Effect<void, E> {
    const answered = andNow(this.open(wants, fiber), (left) => {
      this.reports.counts?.hits(wants.length - left.length, contextOf(fiber))
      return left.length === 0 ? Effect.void : this.reports.counted(left, this.resolve(left, many, fiber))
    })
    return this.reports.inOutage && wants[0]!.trouble === undefined
      ? Effect.andThen(this.reports.recheck(), answered)
      : answered
  }

  private resolve(wants: Wants<K, A>, many: boolean, fiber: AnyFiber): Effect.Effect<void, E> {
    return Effect.flatMap(this.resolver.resolve(wants, many, fiber), () => {
      const left = unanswered(wants)
      if (left.length === 0) return Effect.void
      const outdated = left.filter((want) => want.outdated)
      return (outdated.length === 0 ? Effect.void : this.read(outdated, true)).pipe(
        Effect.andThen(withFiber((fiber) => this.open(left, fiber))),
        Effect.flatMap((left) =>
          left.length === 0 ? Effect.void : withFiber((fiber) => this.resolve(left, many, fiber))
        )
      )
    })
  }

  /** Decodes what has been read, and gives the wants that it does not answer. */
  private open(wants: Wants<K, A>, fiber: AnyFiber): Effect.Effect<Wants<K, A>> {
    let clock: number | undefined
    const slow: Array<Effect.Effect<void>> = []
    for (const want of wants) {
      const { cached, foreign } = want.entry ?? NOTHING
      want.old = undefined
      want.flaw = foreign === undefined ? undefined : notAnEntry(want.slot, foreign)
      if (cached === undefined) continue
      const now = clock ??= nowIn(fiber)
      if (now >= cached.freshUntil + this.settings.keepFor) continue
      const read = this.settings.inside.read(want.slot, cached)
      if (isReady(read)) this.take(want, read.value, cached, now)
      else {
        slow.push(Effect.match(read, {
          onSuccess: (value) => this.take(want, value, cached, now),
          onFailure: (error) => void (want.flaw = error)
        }))
      }
    }
    if (slow.length === 0) return Effect.succeed(unanswered(wants))
    const decoded = slow.length === 1 ? slow[0]! : Effect.all(slow, { concurrency: this.settings.concurrency })
    return Effect.map(decoded, () => unanswered(wants))
  }

  private take(want: Want<K, A>, value: A, { freshUntil }: Cached, now: number): void {
    if (now < freshUntil) {
      want.answer(value)
      return this.local?.put(want, freshUntil)
    }
    want.old = { value, freshUntil, servable: now < freshUntil + this.settings.staleFor }
  }
}

const unanswered = <K, A>(wants: Wants<K, A>): Wants<K, A> => those(wants, ({ answered }) => !answered)

const NOTHING: Partial<Entry> = {}

const notAnEntry = (key: string, flags: number): DecodeError =>
  new DecodeError({ key, flags, reason: "it is not a cache entry of version 1" })

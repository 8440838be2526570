/** The read path of a cache. Nothing that goes wrong with memcached fails it: the lookup is always there. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { VIEW } from "../../command/extras.js"
import { errorOf } from "../../command/result.js"
import { type Continuation, withContinuation } from "../../effect/continuation.js"
import { contextOf, nowIn } from "../../effect/core.js"
import { flatMapEager } from "../../effect/eager.js"
import { type AnyFiber, withFiber } from "../../effect/fibers.js"
import type { Execute } from "../../service/types.js"
import { foundIn, readThen } from "../../service/view.js"
import type { Stamps } from "../entry/generations.js"
import type { Slots } from "../entry/itemKeys.js"
import { nameOrProblem } from "../key/serializer.js"
import { moment, NO_TAGS, type Problem, unanswered, Want, type Wants, youngArray } from "../keyRequest.js"
import type { Local } from "../local.js"
import type { Misses } from "../miss/misses.js"
import type { Reports } from "../reports.js"
import type { Settings } from "../settings.js"
import type { Opener } from "./decoder.js"
import type { Fetcher } from "./fetcher.js"

/** Reads entries. A hit takes as few steps of the fiber as a plain `get`; all else goes to `Misses`. */
export class Reader<K, A, E> {
  constructor(
    private readonly execute: Execute,
    private readonly settings: Settings<K, A, E>,
    private readonly local: Local<A> | undefined,
    private readonly slots: Slots<K>,
    private readonly stamps: Stamps,
    private readonly fetcher: Fetcher<K, A>,
    private readonly opener: Opener<K, A>,
    private readonly reports: Reports,
    private readonly misses: Misses<K, A, E>
  ) {}

  get(key: K): Effect.Effect<A, E> {
    return withContinuation(this.startGet, key)
  }

  private readonly startGet = (continuation: Continuation<A, E>, key: K): void => {
    const { fiber } = continuation
    const id = nameOrProblem(this.settings.naming, key)
    if (typeof id !== "string") return continuation.finish(this.uncached(key, id, fiber))
    const at = this.local === undefined ? 0 : nowIn(fiber)
    const held = this.local?.get(id, at)
    if (held !== undefined) {
      this.reports.counts?.hits(1, contextOf(fiber))
      return continuation.finish(Effect.succeed(held.value))
    }
    const since = moment()
    const slot = this.slots.isPlain ? this.slots.homeOf(id) : undefined
    if (slot === undefined || !this.fetcher.isClear(slot, NO_TAGS)) {
      return this.startWant(continuation, this.slots.wantFor(key, id, since, at))
    }
    readThen(continuation, this.execute, { _tag: "Gets", key: slot, [VIEW]: this.settings.view }, (outcome) => {
      // Made only now, since the garbage collector has to move all that a waiting call holds.
      const want = new Want<K, A>(key, id, slot, since, at)
      want.see(foundIn(outcome), errorOf(outcome))
      return this.answerOne(want, fiber)
    })
  }

  private startWant(continuation: Continuation<A, E>, want: Want<K, A>): void {
    const { fiber } = continuation
    if (want.trouble !== undefined) return continuation.finish(this.uncached(want.key, want.trouble, fiber))
    if (this.fetcher.isClear(want.home, want.tags)) {
      return this.fetcher.start(continuation, want, () => this.answerOne(want, fiber))
    }
    continuation.finish(Effect.map(this.fetch([want], false), () => want.value))
  }

  private answerOne(want: Want<K, A>, fiber: AnyFiber): Effect.Effect<A, E> {
    if (want.mustMove) return Effect.flatMap(this.fetcher.follow([want], false), () => this.answerOne(want, fiber))
    return flatMapEager(this.answer(youngArray(want), false, fiber), () => Effect.succeed(want.value))
  }

  getMany(given: Iterable<K>): Effect.Effect<ReadonlyMap<K, A>, E> {
    const keys = (typeof given === "string" ? [given] : Array.from(given)) as Array<K>
    return withFiber((fiber) => {
      const [since, at] = [moment(), this.local === undefined ? 0 : nowIn(fiber)]
      const byId = new Map<string, Want<K, A>>()
      const asking: Array<Want<K, A>> = []
      const uncached: Array<Effect.Effect<void, E>> = []
      const bypass = (want: Want<K, A>): Want<K, A> => {
        uncached.push(Effect.map(this.uncached(want.key, want.trouble!, fiber), (value) => want.answer(value)))
        return want
      }
      let hits = 0
      const wants = keys.map((key) => {
        const id = nameOrProblem(this.settings.naming, key)
        if (typeof id !== "string") return bypass(Want.without(key, id))
        let want = byId.get(id)
        if (want !== undefined) return want
        const held = this.local?.get(id, at)
        byId.set(id, want = held === undefined ? this.slots.wantFor(key, id, since, at) : new Want(key, id, "", 0, 0))
        if (want.trouble !== undefined) return bypass(want)
        if (held === undefined) asking.push(want)
        else want.answer(held.value)
        hits += held === undefined ? 0 : 1
        return want
      })
      this.reports.counts?.hits(hits, contextOf(fiber))
      const cached = asking.length === 0 ? Effect.void : this.fetch(asking, true)
      return Effect.map(uncached.length === 0 ? cached : Effect.all([cached, ...uncached]), () => {
        const values = new Map<K, A>()
        for (let i = 0; i < keys.length; i++) values.set(keys[i]!, wants[i]!.value)
        return values
      })
    })
  }

  getOption(key: K): Effect.Effect<Option.Option<A>> {
    return withFiber((fiber) => {
      const want = this.wantFor(key, fiber)
      const held = want.trouble === undefined ? this.local?.get(want.id, want.at) : undefined
      if (held !== undefined) want.answer(held.value)
      const read = held !== undefined || want.trouble !== undefined
        ? Effect.void
        : Effect.flatMap(this.fetcher.fetch([want], false), () => this.opener.open([want], fiber))
      return Effect.flatMap(read, () => {
        if (want.answered === "fresh") {
          this.reports.counts?.hits(1, contextOf(fiber))
          return Effect.succeedSome(want.value)
        }
        const problem = want.trouble ?? want.flaw
        if (problem !== undefined) this.reports.problem(problem, want.slot, fiber)
        return Effect.as(this.reports.counted([want], Effect.void), Option.none())
      })
    })
  }

  /** @param conclude Runs once it has its value, if the key can have an entry. */
  refresh(key: K, conclude: (want: Want<K, A>) => Effect.Effect<void>): Effect.Effect<A, E> {
    return withFiber((fiber) => {
      const want = this.wantFor(key, fiber)
      if (want.trouble !== undefined) return this.uncached(key, want.trouble, fiber)
      want.forced = true
      return this.fetcher.fetch([want], false).pipe(
        Effect.flatMap(() => this.resolve([want], false)),
        Effect.flatMap(() => Effect.as(conclude(want), want.value))
      )
    })
  }

  private wantFor(key: K, fiber: AnyFiber): Want<K, A> {
    const id = nameOrProblem(this.settings.naming, key)
    return typeof id === "string" ? this.slots.wantFor(key, id, moment(), nowIn(fiber)) : Want.without(key, id)
  }

  /** Answers a key that has no slot. */
  private uncached(key: K, problem: Problem, fiber: AnyFiber): Effect.Effect<A, E> {
    const wants = [Want.without<K, A>(key, problem)]
    this.reports.problem(problem, "", fiber)
    return Effect.map(this.reports.counted(wants, this.misses.alone(wants, false)), () => wants[0]!.value)
  }

  private fetch(wants: Wants<K, A>, many: boolean): Effect.Effect<void, E> {
    return Effect.andThen(this.fetcher.fetch(wants, many), withFiber((fiber) => this.answer(wants, many, fiber)))
  }

  /** Answers wants that have just been read for the first time. */
  private answer(wants: Wants<K, A>, many: boolean, fiber: AnyFiber): Effect.Effect<void, E> {
    const answered = flatMapEager(this.opener.open(wants, fiber), (left) => {
      this.reports.counts?.hits(wants.length - left.length, contextOf(fiber))
      return left.length === 0 ? Effect.void : this.reports.counted(left, this.resolve(left, many))
    })
    return this.reports.inOutage && wants[0]!.trouble === undefined
      ? Effect.andThen(this.reports.recheck(), answered)
      : answered
  }

  private resolve(wants: Wants<K, A>, many: boolean): Effect.Effect<void, E> {
    const doubted = wants.filter(({ doubt }) => doubt !== undefined)
    if (doubted.length > 0) return this.reconsider(this.stamps.confirm(doubted), doubted, wants, many)
    return Effect.flatMap(withFiber((fiber) => this.misses.resolve(wants, many, fiber)), (outdated) => {
      const left = unanswered(wants)
      return left.length === 0
        ? Effect.void
        : this.reconsider(this.fetcher.fetch(outdated, many, true), left, left, many)
    })
  }

  /** Goes on after a read that has changed some of the wants. */
  private reconsider(
    read: Effect.Effect<void>,
    changed: Wants<K, A>,
    wants: Wants<K, A>,
    many: boolean
  ): Effect.Effect<void, E> {
    return read.pipe(
      Effect.andThen(withFiber((fiber) => this.opener.open(changed, fiber))),
      Effect.flatMap(() => this.resolve(unanswered(wants), many))
    )
  }
}

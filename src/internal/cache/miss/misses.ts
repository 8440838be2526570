/** A caller's side of a miss: it takes the old value, looks up for itself, or waits for a flight. */
import { chunksOf } from "effect/Array"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { contextOf, hasFailure, nowIn, onError, updateContext } from "../../effect/core.js"
import { allEager, flatMapEager } from "../../effect/eager.js"
import { type AnyFiber, withFiber } from "../../effect/fibers.js"
import { clearTimer, setInterval, unixNow } from "../../engine/clock.js"
import { unanswered, type Want, type Wants } from "../keyRequest.js"
import type { Local } from "../local.js"
import { isInBatch } from "../lookup/batching.js"
import { Within } from "../lookup/fiber.js"
import { type Lookups, outcomeAt } from "../lookup/lookups.js"
import type { Reports } from "../reports.js"
import type { Settings } from "../settings.js"
import { inTransaction } from "../transactions.js"
import type { Refreshes } from "./background.js"
import { forgetNesting } from "./deadlocks.js"
import type { Driver } from "./driver.js"
import { Call, type Found, Places, type Wait } from "./flight.js"

/** For how many milliseconds a caller that waits for another process may hold up its batch of requests. */
const BATCH_PATIENCE = 100

const MIN_SLICE = 1000

/** Answers the keys that have no fresh value. */
export class Misses<K, A, E> {
  constructor(
    private readonly settings: Settings<K, A, E>,
    private readonly driver: Driver<K, A, E>,
    private readonly lookups: Lookups<K, A, E>,
    private readonly refreshes: Refreshes<K, A, E> | undefined,
    private readonly local: Local<A> | undefined,
    private readonly reports: Reports
  ) {}

  /** Takes each want as far as one flight gets it. Gives those of the unanswered that must be read again. */
  resolve(missed: Wants<K, A>, many: boolean, fiber: AnyFiber): Effect.Effect<Wants<K, A>, E> {
    const wants = this.serveStale(this.serveAfterFailure(missed, fiber), many, fiber)
    if (wants.length === 0) return Effect.succeed(wants)
    return Effect.flatMap(this.settings.isolated, (isolated) => {
      if (!isolated) return many ? this.inSlices(wants) : this.share(wants, many, fiber)
      if (this.settings.isolated === inTransaction) this.reports.isolation(fiber)
      // A failed query has aborted the transaction, so no old value may hide it.
      for (const want of wants) want.old = undefined
      return Effect.as(this.alone(wants, many), [])
    })
  }

  /**
   * Looks keys up in the caller's own fiber. Nothing is shared or stored. They go one at a time, since a failure would
   * interrupt the others, and a cancelled query aborts its transaction.
   */
  alone(wants: Wants<K, A>, many: boolean): Effect.Effect<void, E> {
    const { lookups } = this
    const run = (wants: Wants<K, A>, together: boolean): Effect.Effect<void, E> =>
      withFiber((fiber) => Effect.exit(updateContext(lookups.run(wants, together), () => lookups.servicesFor(fiber))))
        .pipe(
          Effect.flatMap((exit) =>
            Effect.forEach(wants, (want, index) => {
              const outcome = outcomeAt(exit, index)
              return outcome === undefined ? Effect.void : this.accept(want, outcome, false)
            }, { discard: true })
          )
        )
    const each = Effect.suspend(() =>
      Effect.forEach(unanswered(wants), (want) => run([want], false), { discard: true })
    )
    return many && lookups.hasMany ? Effect.andThen(run(wants, true), each) : each
  }

  /** Answers with old values where a lookup has failed within `retryAfter`, and gives the other wants. */
  private serveAfterFailure(wants: Wants<K, A>, fiber: AnyFiber): Wants<K, A> {
    const { retryAfter, staleIfError } = this.settings
    if (retryAfter === 0) return wants
    const now = nowIn(fiber)
    for (const want of wants) {
      const [old, failure] = [want.old, want.entry?.lease?.failure]
      if (old === undefined || failure === undefined || now >= failure.at + retryAfter) continue
      if (old.servable || (!failure.isDefect && now < old.freshUntil + staleIfError)) want.answerStale()
    }
    return unanswered(wants)
  }

  /** Answers with old values where someone else refreshes them, and gives the other wants. */
  private serveStale(wants: Wants<K, A>, many: boolean, fiber: AnyFiber): Wants<K, A> {
    const stale = wants.filter(({ old }) => old?.servable)
    if (stale.length === 0) return wants
    const isTaken = ({ entry, item }: Want<K, A>): boolean =>
      this.driver.isFilling(item) || (entry?.lease?.held === true && unixNow() < entry.lease.trustedUntil)
    const inBackground = this.refreshes?.start(stale.filter((want) => !isTaken(want)), many, fiber)
    for (const want of stale) if (inBackground || isTaken(want)) want.answerStale()
    return unanswered(wants)
  }

  /** A large `getMany` claims only the keys that it will soon get to. `lookupMany` is promised them all at once. */
  private inSlices(wants: Wants<K, A>): Effect.Effect<Wants<K, A>, E> {
    const size = Math.max(MIN_SLICE, 16 * this.settings.concurrency)
    const share = (slice: Wants<K, A>) => withFiber((fiber) => this.share(slice, true, fiber))
    if (wants.length <= size || this.lookups.hasMany) return share(wants)
    return Effect.map(Effect.forEach(chunksOf(wants, size), share), (again) => again.flat())
  }

  private share(wants: Wants<K, A>, many: boolean, fiber: AnyFiber): Effect.Effect<Wants<K, A>, E> {
    const within = Option.getOrUndefined(Context.getOption(contextOf(fiber), Within))
    const kind = { many, background: false, inBatch: isInBatch(fiber) }
    const call = new Call<K, A, E>(fiber, kind, new Places(this.settings.concurrency), within)
    let timer: NodeJS.Timeout | undefined
    const tidy = (): void => {
      clearTimer(timer)
      forgetNesting(call)
    }
    const join = Effect.suspend(() => {
      if (kind.inBatch) timer = setInterval(() => call.stepAside(), BATCH_PATIENCE).unref()
      this.driver.join(call, wants)
      return call.await()
    })
    const conclude = (): Effect.Effect<Wants<K, A>, E> => {
      tidy()
      const again: Array<Want<K, A>> = []
      return flatMapEager(allEager(call.waits.map((wait) => this.conclude(wait, again))), () => Effect.succeed(again))
    }
    return onError(Effect.flatMap(join, conclude), () => (tidy(), this.driver.leave(call)))
  }

  private conclude({ call, verdict, want }: Wait<K, A, E>, again: Array<Want<K, A>>): Effect.Effect<void, E> {
    switch (verdict?._tag) {
      case "Outcome":
        return this.accept(want, verdict.exit, true)
      case "Alone":
        return call.failed ? Effect.void : this.alone([want], false)
      case "Stale":
        want.answerStale()
        break
      case "Again":
        want.tries++
        if (verdict.entry === undefined) again.push(want)
        else want.see(verdict.entry)
    }
    return Effect.void
  }

  /** Answers with a lookup's value, or with the old one if it has failed within `staleIfError`. */
  private accept(want: Want<K, A>, exit: Exit.Exit<Found<A>, E>, isShared: boolean): Effect.Effect<void, E> {
    if (Exit.isSuccess(exit)) {
      return flatMapEager(this.lookups.copy(exit.value, want), (value) => {
        want.answer(value)
        if (isShared && exit.value.storable !== undefined) this.local?.put(want, exit.value.freshUntil)
        return Effect.void
      })
    }
    return withFiber((fiber) => {
      const until = (want.old?.freshUntil ?? -Infinity) + this.settings.staleIfError
      if (!hasFailure(exit.cause) || nowIn(fiber) >= until) return Effect.failCause(exit.cause)
      want.answerStale()
      this.reports.failure(exit.cause, want.old!.freshUntil, fiber)
      return Effect.void
    })
  }
}

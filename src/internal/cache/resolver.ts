import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { contextOf, isPlainFailure, nowIn } from "../effect/core.js"
import { isReady } from "../effect/eager.js"
import { type AnyFiber, withFiber } from "../effect/fibers.js"
import { waiting } from "../effect/waiter.js"
import { unixNow } from "../engine/clock.js"
import type { Filler } from "./filler.js"
import { enter, type Flight, type Job, Within, type Work } from "./flight.js"
import { NONE } from "./lists.js"
import type { Local } from "./local.js"
import type { Reports } from "./reports.js"
import type { Settings } from "./settings.js"
import type { Problem, Want, Wants } from "./want.js"

/** Starts an effect in the background. False if the background has ended. */
export type Detach = (effect: Effect.Effect<void>) => boolean

/** Answers the keys that have no fresh value: with the old one, by leading a flight, or by following one. */
export class Resolver<K, A, E> {
  constructor(
    private readonly settings: Settings<K, A, E>,
    private readonly filler: Filler<K, A, E>,
    private readonly local: Local<A> | undefined,
    private readonly reports: Reports,
    private readonly detach: Detach
  ) {}

  /** Answers a key that has no slot. */
  uncached(key: K, problem: Problem): Effect.Effect<A, E> {
    return Effect.andThen(this.reports.problem(problem, ""), this.filler.lookups.alone(key))
  }

  /** Takes each want as far as one flight gets it. */
  resolve(wants: Wants<K, A>, many: boolean, fiber: AnyFiber): Effect.Effect<void, E> {
    const within = Option.getOrUndefined(Context.getOption(contextOf(fiber), Within))
    const leave = enter(fiber, within)
    let taken: ReadonlyArray<Flight<K, A, E>> = NONE
    const gather = (job: Job<K, A, E>): typeof taken => {
      wants = this.serveStale(wants, many)
      return taken = wants.map((want) => {
        const { flights } = this.filler
        const open = flights.at(want.slot)
        const flight = open?.serves(want) ? open : flights.open(want, job, false)
        if (within === undefined) return flight
        within.needs.push(flight)
        flight.needed++
        return flight
      })
    }
    const follow = Effect.flatMap(this.filler.lead(gather, many), () => this.followAll(wants, taken, 0, within))
    return within === undefined ? follow : Effect.ensuring(
      follow,
      Effect.sync(() => {
        leave()
        for (const flight of taken) {
          within.needs.splice(within.needs.lastIndexOf(flight), 1)
          flight.needed--
        }
      })
    )
  }

  /** Answers with old values where someone else refreshes them, and gives the other wants. */
  private serveStale(wants: Wants<K, A>, many: boolean): Wants<K, A> {
    if (!wants.some(({ old }) => old?.servable)) return wants
    const due: Array<Want<K, A>> = []
    const stale = wants.filter((want) => {
      if (!want.old?.servable) return false
      const lease = want.entry?.lease
      const taken = this.filler.flights.at(want.slot) !== undefined
        || (lease?.held === true && (want.claims + want.waits > 0 || unixNow() < lease.trustedUntil))
      if (!taken && this.settings.background) due.push(want)
      return taken
    })
    const served = due.length > 0 && this.detach(this.refresh(due, many)) ? stale.concat(due) : stale
    for (const want of served) want.answerStale()
    return served.length === 0 ? wants : wants.filter(({ answered }) => !answered)
  }

  private refresh(wants: Wants<K, A>, many: boolean): Effect.Effect<void> {
    const { flights } = this.filler
    const opened: Array<Flight<K, A, E>> = []
    const gather = (job: Job<K, A, E>): typeof opened => {
      for (const want of wants) if (flights.at(want.slot) === undefined) opened.push(flights.open(want, job, true))
      return opened
    }
    return Effect.matchCauseEffect(this.filler.lead(gather, many), {
      onFailure: (cause) => this.reports.failure(cause),
      onSuccess: () => {
        const failed = opened.map(({ outcome }) => outcome).find((outcome) =>
          outcome !== undefined && Exit.isFailure(outcome)
        )
        return failed === undefined ? Effect.void : this.reports.failure(failed.cause)
      }
    })
  }

  private followAll(
    wants: Wants<K, A>,
    taken: ReadonlyArray<Flight<K, A, E>>,
    from: number,
    within: Work | undefined
  ): Effect.Effect<void, E> {
    for (let index = from; index < taken.length; index++) {
      const followed = this.follow(wants[index]!, taken[index]!, within)
      if (!isReady(followed)) return Effect.flatMap(followed, () => this.followAll(wants, taken, index + 1, within))
    }
    return Effect.void
  }

  private follow(want: Want<K, A>, flight: Flight<K, A, E>, within: Work | undefined): Effect.Effect<void, E> {
    if (flight.outcome !== undefined) return this.conclude(want, flight.outcome, flight.freshUntil)
    if (flight.dropped) {
      // A leader has what its flight has just read.
      want.outdated = flight.want !== want || flight.startedAt !== Infinity || flight.claim !== undefined
      return Effect.void
    }
    if (within !== undefined && flight.work?.reaches((work) => work === within)) {
      // The lookup that it would wait for is waiting for it.
      return Effect.flatMap(Effect.exit(this.filler.lookups.alone(want.key)), (exit) => this.conclude(want, exit, 0))
    }
    const isOver = (): boolean => flight.outcome !== undefined || flight.dropped
    const isFree = (): boolean => !isOver() && (flight.stage === "queued" || flight.stalled === "yes")
    const change = isFree()
      ? this.filler.takeOver(flight, isFree)
      : waiting<undefined, void, never>(
        (waiter) => isOver() || isFree() ? waiter.finish(Effect.void) : flight.follow(waiter),
        undefined
      )
    return Effect.flatMap(change, () => this.follow(want, flight, within))
  }

  private conclude(want: Want<K, A>, outcome: Exit.Exit<A, E>, freshUntil: number): Effect.Effect<void, E> {
    if (Exit.isSuccess(outcome)) {
      want.answer(outcome.value)
      if (freshUntil > 0) this.local?.put(want, freshUntil)
      return Effect.void
    }
    const { old } = want
    return withFiber((fiber) => {
      const covered = old !== undefined && isPlainFailure(outcome.cause)
        && nowIn(fiber) < old.freshUntil + this.settings.staleIfError
      if (!covered) return Effect.failCause(outcome.cause)
      want.answerStale()
      return this.reports.failure(outcome.cause)
    })
  }
}

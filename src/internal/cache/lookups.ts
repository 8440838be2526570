import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { contextOf, isPlainFailure, nowIn, setContext, updateContext } from "../effect/core.js"
import { type AnyFiber, withFiber } from "../effect/fibers.js"
import { refusalFor } from "../input/check.js"
import { enter, type Flight, type Job, Within, Work } from "./flight.js"
import type { Flights } from "./flights.js"
import { nameOrProblem } from "./keys.js"
import { asList } from "./lists.js"
import type { Reports } from "./reports.js"
import type { Settings } from "./settings.js"
import { moment, type Problem } from "./want.js"

/** Runs a cache's lookups, and hands their results to the flights. */
export class Lookups<K, A, E> {
  /** @param captured The services that `make` had. */
  constructor(
    private readonly settings: Settings<K, A, E>,
    private readonly captured: Context.Context<unknown>,
    private readonly flights: Flights<K, A, E>,
    private readonly reports: Reports
  ) {}

  /** A lookup whose result is neither shared nor stored. */
  alone(key: K): Effect.Effect<A, E> {
    return updateContext(
      this.reports.timed(Effect.suspend(() => this.settings.lookup(key))),
      (own) => this.servicesFor(own)
    )
  }

  /** Looks up the flights of a job that are still its own. Fails as soon as one fails that has no old value. */
  all(job: Job<K, A, E>, flights: ReadonlyArray<Flight<K, A, E>>): Effect.Effect<void, E> {
    const { concurrency, lookupMany } = this.settings
    const failIfBare = ({ outcome, want }: Flight<K, A, E>): Effect.Effect<void, E> =>
      outcome !== undefined && Exit.isFailure(outcome) && want.old === undefined
        ? Effect.failCause(outcome.cause)
        : Effect.void
    const each = Effect.suspend(() =>
      Effect.forEach(
        flights.filter(({ stage }) => stage === "queued"),
        (flight) =>
          withFiber((fiber) => flight.job === job ? this.one(flight, fiber, () => failIfBare(flight)) : Effect.void),
        { concurrency, discard: true }
      )
    )
    return lookupMany === undefined ? each : Effect.andThen(this.together(job, flights, lookupMany), each)
  }

  /** Looks one flight up in the fiber, and goes on with `next`. A failure goes to the flight. */
  one(flight: Flight<K, A, E>, fiber: AnyFiber, next: () => Effect.Effect<void, E>): Effect.Effect<void, E> {
    return this.run(
      asList(flight),
      fiber,
      () => this.settings.lookup(flight.want.key),
      (value, now) => this.succeed(flight, value, now),
      next
    )
  }

  private together(
    job: Job<K, A, E>,
    all: ReadonlyArray<Flight<K, A, E>>,
    lookupMany: NonNullable<Settings<K, A, E>["lookupMany"]>
  ) {
    return withFiber((fiber) => {
      const flights = all.filter((flight) => flight.job === job)
      if (flights.length === 0) return Effect.void
      return this.run(flights, fiber, () => lookupMany(flights.map(({ want }) => want.key)), (pairs, now) => {
        const found = new Map<string | Problem, A>()
        for (const [key, value] of pairs) found.set(nameOrProblem(this.settings.naming, key), value)
        for (const flight of flights) {
          if (found.has(flight.want.id)) this.succeed(flight, found.get(flight.want.id)!, now)
          else if (flight.job === job) this.requeue(flight)
        }
      }, () => Effect.void)
    })
  }

  private run<B>(
    flights: ReadonlyArray<Flight<K, A, E>>,
    fiber: AnyFiber,
    lookup: () => Effect.Effect<B, E, unknown>,
    onSuccess: (result: B, now: number) => void,
    next: () => Effect.Effect<void, E>
  ): Effect.Effect<void, E> {
    const [work, startedAt] = [new Work(fiber), moment()]
    for (const flight of flights) {
      flight.stage = "running"
      flight.work = work
      flight.startedAt = Math.min(flight.startedAt, startedAt)
    }
    const leave = enter(fiber, work)
    const own = contextOf(fiber)
    // Effect's own way to lend services costs Effect 3 more than all the rest of a miss. The job cleans up in its place.
    const lent = Effect.flatMap(setContext(Context.add(this.servicesFor(own), Within, work)), lookup) as Effect.Effect<
      B,
      E
    >
    return Effect.matchCauseEffect(this.reports.timed(lent), {
      onSuccess: (result) => {
        leave()
        onSuccess(result, nowIn(fiber))
        return Effect.flatMap(setContext(own), next)
      },
      onFailure: (cause) => {
        leave()
        if (!isPlainFailure(cause)) return Effect.andThen(setContext(own), Effect.failCause(cause))
        for (const flight of flights) {
          // A failure is not cached, not even for the time that it takes to give up the lease.
          this.flights.hide(flight)
          flight.outcome ??= Exit.failCause(cause)
          flight.wake()
        }
        return Effect.flatMap(setContext(own), next)
      }
    })
  }

  /** The caller's services come before the captured ones, so that its span and its scope stay its own. */
  private servicesFor(own: Context.Context<never>): Context.Context<unknown> {
    return own === this.captured ? this.captured : Context.merge(this.captured, own)
  }

  private succeed(flight: Flight<K, A, E>, value: A, now: number): void {
    if (flight.outcome !== undefined) return
    flight.outcome = Exit.succeed(value)
    flight.landedAt = now
    try {
      flight.freshUntil = now + this.settings.ttlOf(value, flight.want.key)
    } catch (thrown) {
      flight.unfit = refusalFor("ttl", thrown)
    }
    flight.wake()
  }

  private requeue(flight: Flight<K, A, E>): void {
    flight.stage = "queued"
    flight.work = undefined
    flight.wake()
  }
}

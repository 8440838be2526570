import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { isPlainFailure, nowIn, updateContext } from "../effect/core.js"
import { type AnyFiber, withFiber } from "../effect/fibers.js"
import { refusalFor } from "../input/check.js"
import { enter, type Flight, type Job, Within, Work } from "./flight.js"
import type { Flights } from "./flights.js"
import { nameOrProblem } from "./keys.js"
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
    return this.call(() => this.settings.lookup(key), undefined)
  }

  /** Looks up the flights of a job that are still its own. Fails as soon as one fails that has no old value. */
  all(job: Job<K, A, E>, flights: Array<Flight<K, A, E>>, many: boolean): Effect.Effect<void, E> {
    const { concurrency, lookupMany } = this.settings
    if (!many) return this.one(flights[0]!, job)
    const failIfBare = ({ outcome, want }: Flight<K, A, E>): Effect.Effect<void, E> =>
      outcome !== undefined && Exit.isFailure(outcome) && want.old === undefined
        ? Effect.failCause(outcome.cause)
        : Effect.void
    const each = Effect.suspend(() =>
      Effect.forEach(
        flights.filter(({ stage }) => stage === "queued"),
        (flight) => Effect.flatMap(this.one(flight, job), () => failIfBare(flight)),
        { concurrency, discard: true }
      )
    )
    return lookupMany === undefined ? each : Effect.andThen(this.together(job, flights, lookupMany), each)
  }

  /** Looks one flight up, unless a follower has got to it first. A failure goes to the flight. */
  one(flight: Flight<K, A, E>, job: Job<K, A, E>): Effect.Effect<void, E> {
    return withFiber((fiber) =>
      flight.job !== job
        ? Effect.void
        : this.run(
          [flight],
          fiber,
          () => this.settings.lookup(flight.want.key),
          (value, now) => this.succeed(flight, value, now)
        )
    )
  }

  private together(
    job: Job<K, A, E>,
    all: Array<Flight<K, A, E>>,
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
      })
    })
  }

  private run<B>(
    flights: ReadonlyArray<Flight<K, A, E>>,
    fiber: AnyFiber,
    lookup: () => Effect.Effect<B, E, unknown>,
    onSuccess: (result: B, now: number) => void
  ): Effect.Effect<void, E> {
    const [work, startedAt] = [new Work(fiber), moment()]
    for (const flight of flights) {
      flight.stage = "running"
      flight.work = work
      flight.startedAt = Math.min(flight.startedAt, startedAt)
    }
    const leave = enter(fiber, work)
    return Effect.matchCauseEffect(this.call(lookup, work), {
      // In a batch the lookup ends in another fiber than it began in.
      onSuccess: (result) => withFiber((fiber) => (leave(), onSuccess(result, nowIn(fiber)), Effect.void)),
      onFailure: (cause) => {
        leave()
        if (!isPlainFailure(cause)) return Effect.failCause(cause)
        for (const flight of flights) {
          // A failure is not cached, not even for the time that it takes to give up the lease.
          this.flights.hide(flight)
          flight.outcome ??= Exit.failCause(cause)
          flight.wake()
        }
        return Effect.void
      }
    })
  }

  /** The caller's services come before the captured ones, so that its span and its scope stay its own. */
  private call<B>(lookup: () => Effect.Effect<B, E, unknown>, work: Work | undefined): Effect.Effect<B, E> {
    return this.reports.timed(updateContext(Effect.suspend(lookup), (own) => {
      const services = Context.merge(this.captured, own)
      return work === undefined ? services : Context.add(services, Within, work)
    }))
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

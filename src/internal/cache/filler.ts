import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Operations } from "../../Operations.js"
import { contextOf, onError, setContext } from "../effect/core.js"
import { type AnyFiber, apart, type Run, runner, withFiber } from "../effect/fibers.js"
import { backOff, linger, pause } from "../service/pause.js"
import { Claimer } from "./claim.js"
import { entryView } from "./entry.js"
import { type Flight, Job } from "./flight.js"
import { Flights } from "./flights.js"
import { those } from "./lists.js"
import { Lookups } from "./lookups.js"
import type { Reports } from "./reports.js"
import { Round } from "./round.js"
import type { Settings } from "./settings.js"
import { Settler } from "./settle.js"

/** Takes flights from a miss to a stored value: claim, look up, store. All the keys of a job take each step together. */
export class Filler<K, A, E> {
  readonly flights: Flights<K, A, E>
  readonly lookups: Lookups<K, A, E>
  private readonly newRound: () => Round
  private readonly claimer: Claimer<K, A, E>
  private readonly settler: Settler<K, A, E>

  constructor(
    client: Operations,
    settings: Settings<K, A, E>,
    private readonly reports: Reports,
    captured: Context.Context<unknown>,
    run: Run
  ) {
    const view = entryView(settings.inside)
    this.newRound = () => new Round(client, view)
    this.claimer = new Claimer(settings)
    this.settler = new Settler(this.newRound, settings, reports)
    this.flights = new Flights(settings.lockFor, (alive, overdue) => run(this.settler.signal(alive, overdue)))
    this.lookups = new Lookups(settings, captured, this.flights, reports)
  }

  /** Drives those of `gather`'s flights that it has opened, until each has its outcome or is dropped. */
  lead(gather: (job: Job<K, A, E>) => ReadonlyArray<Flight<K, A, E>>, many: boolean): Effect.Effect<void, E> {
    return this.withJob((job, fiber) => {
      job.flights = gather(job)
      return this.claim(job, fiber, many, 0)
    })
  }

  /** Runs the lookup of a flight whose leader cannot get to it, if `still` says that this is so. */
  takeOver(flight: Flight<K, A, E>, still: () => boolean): Effect.Effect<void, E> {
    return this.withJob((job) => {
      if (!still()) return Effect.void
      const stalled = flight.stage === "running"
      if (stalled) flight.stalled = "rescued"
      flight.stage = "running"
      flight.job = job
      job.flights = [flight]
      const lookup = withFiber((fiber) => this.lookups.one(flight, fiber, () => Effect.void))
      return Effect.flatMap(stalled ? apart(lookup) : lookup, () => this.settle(job, job.flights))
    })
  }

  /** However `drive` ends, no flight is left open and no lease held. */
  private withJob(drive: (job: Job<K, A, E>, fiber: AnyFiber) => Effect.Effect<void, E>): Effect.Effect<void, E> {
    const job = new Job<K, A, E>()
    return onError(withFiber((fiber) => (job.context = contextOf(fiber), drive(job, fiber))), () => {
      const open = this.openIn(job, job.flights)
      const release = this.abandon(open, Effect.suspend(() => this.settler.settle(open)))
      return job.context === undefined ? release : Effect.andThen(setContext(job.context), release)
    })
  }

  private claim(job: Job<K, A, E>, fiber: AnyFiber, many: boolean, steps: number): Effect.Effect<void, E> {
    const open = this.openIn(job, job.flights)
    for (const flight of open) {
      flight.standing = this.claimer.judge(flight, steps > 0)
      if (flight.standing === "again") this.flights.close(flight)
    }
    const ready = those(open, ({ standing }) => standing === "ready")
    const stepping = those(open, ({ standing }) => standing === "step")
    // Whoever holds a lease must not wait for another, or two callers could wait for each other.
    if (ready.length > 0 && (steps > 0 || stepping.length === 0)) {
      for (const flight of stepping) this.flights.close(flight)
      return this.lookUp(job, fiber, ready, many)
    }
    if (stepping.length === 0) return Effect.void
    const round = this.newRound()
    for (const flight of stepping) this.claimer.step(flight, round, fiber)
    const next = round.send(() => this.claim(job, fiber, many, steps + 1))
    if (ready.length > 0 || stepping.some(({ stage, want }) => stage === "claiming" || want.old?.servable)) return next
    const millis = backOff(steps + 2)
    for (const { want } of stepping) want.watchedFor += millis
    return Effect.andThen(pause(millis), next)
  }

  private lookUp(
    job: Job<K, A, E>,
    fiber: AnyFiber,
    ready: ReadonlyArray<Flight<K, A, E>>,
    many: boolean
  ): Effect.Effect<void, E> {
    if (ready.length === 0) return Effect.void
    if (ready.some(({ contested }) => contested)) {
      const round = this.newRound()
      for (const flight of ready) this.claimer.defend(flight, round, () => this.flights.close(flight))
      return round.send(() => this.lookUp(job, fiber, this.openIn(job, ready), many))
    }
    const first: Array<Effect.Effect<void>> = []
    for (const flight of ready) {
      const { flaw, slot, trouble } = flight.want
      if (trouble ?? flaw) first.push(this.reports.problem(trouble ?? flaw!, slot))
    }
    if (ready.length > 1) {
      first.push(Effect.map(runner, (run) => void (job.flush = (landed) => run(this.settle(job, landed)))))
    }
    const settle = (): Effect.Effect<void> => this.settle(job, ready)
    if (!many && first.length === 0) return this.lookups.one(ready[0]!, fiber, settle)
    const lookups = withFiber((fiber) => {
      if (!many) return this.lookups.one(ready[0]!, fiber, settle)
      for (const flight of ready) {
        flight.stage = "queued"
        flight.wake()
      }
      return Effect.flatMap(this.lookups.all(job, ready), settle)
    })
    return Effect.andThen(Effect.all(first, { discard: true }), lookups)
  }

  private settle(job: Job<K, A, E>, flights: ReadonlyArray<Flight<K, A, E>>): Effect.Effect<void> {
    const open = this.openIn(job, flights)
    const settled = this.settler.settle(open, () => open.forEach((flight) => this.flights.close(flight)))
    // Without a claim there is nothing to store, and the server is in trouble.
    return open.some(({ claim }) => claim !== undefined) ? settled : this.abandon(open, settled)
  }

  private abandon(open: ReadonlyArray<Flight<K, A, E>>, settled: Effect.Effect<void>): Effect.Effect<void> {
    for (const flight of open) this.flights.close(flight)
    return open.some(({ claim, owner }) => (claim ?? owner) !== undefined) ? linger(settled) : Effect.void
  }

  private openIn(job: Job<K, A, E>, flights: ReadonlyArray<Flight<K, A, E>>): ReadonlyArray<Flight<K, A, E>> {
    return those(flights, (flight) => flight.job === job && this.flights.isOpen(flight))
  }
}

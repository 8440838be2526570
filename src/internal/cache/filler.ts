import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { Operations } from "../../Operations.js"
import { nowIn } from "../effect/core.js"
import { type AnyFiber, apart, type Run, runner, withFiber } from "../effect/fibers.js"
import { backOff, linger, pause } from "../service/pause.js"
import { Claimer } from "./claim.js"
import { Round } from "./commands.js"
import { entryView } from "./entry.js"
import type { Flight, Job } from "./flight.js"
import { Flights } from "./flights.js"
import { Lookups } from "./lookups.js"
import type { Reports } from "./reports.js"
import type { Settings } from "./settings.js"
import { Settler } from "./settle.js"

/** Takes flights from a miss to a stored value: claim, look up, store. All the keys of a job take each step together. */
export class Filler<K, A, E> {
  readonly flights: Flights<K, A, E>
  readonly lookups: Lookups<K, A, E>
  private readonly claimer: Claimer<K, A, E>
  private readonly settler: Settler<K, A, E>

  constructor(
    private readonly client: Operations,
    settings: Settings<K, A, E>,
    private readonly reports: Reports,
    captured: Context.Context<unknown>,
    run: Run
  ) {
    const view = entryView(settings.inside)
    this.claimer = new Claimer(settings, view)
    this.settler = new Settler(client, settings, view, reports)
    this.flights = new Flights(settings.lockFor, (alive, overdue) => run(this.settler.signal(alive, overdue)))
    this.lookups = new Lookups(settings, captured, this.flights, reports)
  }

  /** Drives the flights that `gather` opens, until each has its outcome or is dropped. */
  lead(gather: (job: Job<K, A, E>) => void, many: boolean): Effect.Effect<void, E> {
    return this.withJob((job, fiber) => {
      gather(job)
      return job.flights.length === 0 ? Effect.void : this.claim(job, fiber, many, 0)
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
      job.flights.push(flight)
      const lookup = this.lookups.one(flight, job)
      return Effect.flatMap(stalled ? apart(lookup) : lookup, () => this.settle(job, job.flights))
    })
  }

  /** However `drive` ends, no flight is left open and no lease held. */
  private withJob(drive: (job: Job<K, A, E>, fiber: AnyFiber) => Effect.Effect<void, E>): Effect.Effect<void, E> {
    const job: Job<K, A, E> = { flights: [] }
    return Effect.onError(withFiber((fiber) => drive(job, fiber)), () => {
      const open = this.openIn(job, job.flights)
      for (const flight of open) this.flights.close(flight)
      return open.length === 0 ? Effect.void : linger(this.settler.settle(open))
    })
  }

  private claim(job: Job<K, A, E>, fiber: AnyFiber, many: boolean, steps: number): Effect.Effect<void, E> {
    const ready: Array<Flight<K, A, E>> = []
    const stepping: Array<Flight<K, A, E>> = []
    for (const flight of this.openIn(job, job.flights)) {
      const standing = this.claimer.judge(flight, steps > 0)
      if (standing === "again") this.flights.close(flight)
      else (standing === "ready" ? ready : stepping).push(flight)
    }
    // Whoever holds a lease must not wait for another, or two callers could wait for each other.
    if (ready.length > 0 && (steps > 0 || stepping.length === 0)) {
      for (const flight of stepping) this.flights.close(flight)
      return this.lookUp(job, ready, many)
    }
    if (stepping.length === 0) return Effect.void
    const round = new Round()
    const now = nowIn(fiber)
    for (const flight of stepping) this.claimer.step(flight, round, now)
    const next = Effect.flatMap(round.send(this.client), () => this.claim(job, fiber, many, steps + 1))
    if (ready.length > 0 || stepping.some(({ stage, want }) => stage === "claiming" || want.old?.servable)) return next
    const millis = backOff(steps + 2)
    for (const { want } of stepping) want.watchedFor += millis
    return Effect.andThen(pause(millis), next)
  }

  private lookUp(job: Job<K, A, E>, ready: Array<Flight<K, A, E>>, many: boolean): Effect.Effect<void, E> {
    const first: Array<Effect.Effect<void>> = []
    for (const flight of ready) {
      const { flaw, slot, trouble } = flight.want
      if (trouble ?? flaw) first.push(this.reports.problem(trouble ?? flaw!, slot))
      // The first release would take the new token for a new miss, and look the key up once more.
      if (flight.contested) first.push(this.settler.signal([flight], []))
    }
    if (ready.length > 1) {
      first.push(Effect.map(runner, (run) => void (job.flush = (landed) => run(this.settle(job, landed)))))
    }
    const lookups = Effect.suspend(() => {
      for (const flight of ready) {
        flight.stage = "queued"
        if (ready.length > 1) flight.wake()
      }
      return this.lookups.all(job, ready, many)
    })
    const started = first.length === 0 ? lookups : Effect.andThen(Effect.all(first, { discard: true }), lookups)
    return Effect.flatMap(started, () => this.settle(job, ready))
  }

  private settle(job: Job<K, A, E>, flights: ReadonlyArray<Flight<K, A, E>>): Effect.Effect<void> {
    const open = this.openIn(job, flights)
    const settled = this.settler.settle(open)
    // Without a claim there is nothing to store, and the server is in trouble.
    const bounded = open.some(({ claim }) => claim !== undefined) ? settled : linger(settled)
    return Effect.map(bounded, () => open.forEach((flight) => this.flights.close(flight)))
  }

  private openIn(job: Job<K, A, E>, flights: ReadonlyArray<Flight<K, A, E>>): Array<Flight<K, A, E>> {
    return flights.filter((flight) => flight.job === job && this.flights.isOpen(flight))
  }
}

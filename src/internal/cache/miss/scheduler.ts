/** Grants permits to queued flights, starts their lookups, and tells each flight how its lookup has ended. */
import type * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { hasFailure } from "../../effect/core.js"
import { nextSequence } from "../keyRequest.js"
import { type ForwardedRequests, forwardRequests } from "../lookup/batching.js"
import { type LookupResult, type Lookups, outcomeAt } from "../lookup/lookups.js"
import { type CacheCaller, type Flight, Job, type Mailbox, type Permits, type Waiter } from "./flight.js"
import type { Ending } from "./states.js"

/** The scheduler of one cache's lookups. */
export class Scheduler<K, A, E> {
  /** The semaphores that may be able to grant a permit. */
  private readonly toRecheck: Array<Permits<K, A, E>> = []
  /** The jobs whose flights have all used or returned the permit. */
  private readonly decided: Array<Job<K, A, E>> = []

  constructor(private readonly lookups: Lookups<K, A, E>, private readonly mailbox: Mailbox<K, A, E>) {}

  /** Queues a flight with each of its callers. The first to have a free permit becomes its leader. */
  queue(flight: Flight<K, A, E>, newestFirst: boolean): void {
    flight.job = undefined
    flight.startSequence = Infinity
    for (const waiter of newestFirst ? [...flight.waiters].reverse() : flight.waiters) this.offer(waiter)
  }

  offer(waiter: Waiter<K, A, E>): void {
    const { kind, permits } = waiter.caller
    if (kind.many && this.lookups.hasMany && !waiter.flight.omitted) permits.forLookupMany.push(waiter)
    else permits.push(waiter)
    this.toRecheck.push(permits)
  }

  /** Records whether a flight uses the permit that it was granted, or returns it. */
  onPermitAnswer(flight: Flight<K, A, E>, starts: boolean): void {
    const job = flight.job!
    if (starts) {
      flight.startSequence = nextSequence()
      job.waiters.push(flight.leader!)
    } else {
      flight.job = undefined
    }
    if (--job.undecided === 0) this.decided.push(job)
  }

  requestInterrupt(flight: Flight<K, A, E>): void {
    const job = flight.job!
    if (++job.interrupts === job.waiters.length && job.lookupFiber.requestInterrupt()) {
      job.caller.interrupted.push(job.lookupFiber.fiber!)
    }
  }

  /** Grants the free permits, and starts the jobs that are ready. Returns false if there was nothing to do. */
  proceed(): boolean {
    if (this.toRecheck.length + this.decided.length === 0) return false
    const permits = this.toRecheck.splice(0)
    for (const each of permits) this.grantFree(each)
    const jobs = this.decided.splice(0)
    for (const job of jobs) this.start(job)
    return true
  }

  private grantFree(permits: Permits<K, A, E>): void {
    if (permits.free > 0 && permits.forLookupMany.length > 0) this.grant(permits.forLookupMany.splice(0), true)
    for (let next; permits.free > 0 && (next = permits.shift()) !== undefined;) this.grant([next], false)
  }

  /** Grants one permit to the waiters whose flights are still queued. Another caller may have granted one first. */
  private grant(waiters: ReadonlyArray<Waiter<K, A, E>>, usesLookupMany: boolean): void {
    const job = new Job(waiters[0]!.caller, usesLookupMany)
    job.caller.permits.free--
    for (const waiter of waiters) {
      const { flight } = waiter
      if (!waiter.isOpen || flight.state._tag !== "Queued") continue
      flight.leader = waiter
      flight.job = job
      job.undecided++
      this.mailbox.dispatch(flight, { _tag: "Permit" })
    }
    if (--job.undecided === 0) this.decided.push(job)
  }

  private start(job: Job<K, A, E>): void {
    const { caller, waiters, lookupFiber } = job
    if (job.interrupts === waiters.length) return this.end(job, undefined)
    const lookup = this.lookups.run(waiters.map(({ request }) => request), job.usesLookupMany, lookupFiber.onValue)
    const effect = caller.kind.inRequestBatch ? forwardedToCaller(job, lookup) : lookup
    lookupFiber.start(effect, caller.captured, this.lookups.servicesFor(caller.captured), (exit) => {
      this.end(job, exit)
      this.mailbox.drain()
    })
  }

  /** @param exit Missing if the lookup was interrupted. */
  private end(job: Job<K, A, E>, exit: Exit.Exit<ReadonlyArray<LookupResult<A> | undefined>, E> | undefined): void {
    job.caller.permits.free++
    this.toRecheck.push(job.caller.permits)
    job.waiters.forEach(({ flight }, index) => {
      flight.outcome = exit && outcomeAt(exit, index)
      flight.storable = flight.outcome?._tag === "Success" ? flight.outcome.value.storable : undefined
      const ending = exit === undefined ? "interrupted" : endingOf(flight.outcome)
      flight.omitted ||= ending === "omitted"
      this.mailbox.enqueue(flight, { _tag: "Ended", ending })
    })
  }
}

/** Forwards a lookup's requests to its caller's batch. The other callers that wait for the lookup block in theirs. */
const forwardedToCaller = <K, A, E, B>(job: Job<K, A, E>, lookup: Effect.Effect<B, E>): Effect.Effect<B, E> => {
  const others = (): Array<CacheCaller<K, A, E>> =>
    job.waiters.flatMap(({ flight }) => Array.from(flight.waiters, ({ caller }) => caller))
      .filter((caller) => caller !== job.caller)
  const forward = (forwarded: ForwardedRequests): void => {
    job.forwarded = forwarded
    job.caller.blockInBatch(forwarded)
    for (const other of others()) other.blockInBatch()
  }
  const isUrgent = (): boolean => job.caller.pending === 0 || others().some(({ isSuspended }) => isSuspended)
  return forwardRequests(lookup, forward, isUrgent)
}

const endingOf = (outcome: Exit.Exit<LookupResult<unknown>, unknown> | undefined): Ending => {
  if (outcome === undefined) return "omitted"
  if (Exit.isFailure(outcome)) return hasFailure(outcome.cause) ? "failure" : "defect"
  return outcome.value.storable === undefined ? "unstorable" : "value"
}

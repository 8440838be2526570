/** Gives queued flights their places, and owns the fibers of their lookups. */
import type * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { hasFailure } from "../../effect/core.js"
import { nextSequence } from "../keyRequest.js"
import { type ForwardedRequests, forwardRequests } from "../lookup/batching.js"
import { type Lookups, outcomeAt } from "../lookup/lookups.js"
import {
  type CacheCaller,
  type Flight,
  Job,
  type LookupResult,
  type Mailbox,
  type Permits,
  type Waiter
} from "./flight.js"
import type { Ending } from "./states.js"

/** The lookups of one cache. */
export class Scheduler<K, A, E> {
  private readonly changed: Array<Permits<K, A, E>> = []
  private readonly decided: Array<Job<K, A, E>> = []

  constructor(private readonly lookups: Lookups<K, A, E>, private readonly mailbox: Mailbox<K, A, E>) {}

  /** Offers a flight to all its callers. The first that has a place runs it. */
  queue(flight: Flight<K, A, E>, newestFirst: boolean): void {
    flight.job = undefined
    flight.startSequence = Infinity
    for (const waiter of newestFirst ? [...flight.waiters].reverse() : flight.waiters) this.offer(waiter)
  }

  offer(waiter: Waiter<K, A, E>): void {
    const { kind, permits } = waiter.caller
    if (kind.many && this.lookups.hasMany && !waiter.flight.omitted) permits.batched.push(waiter)
    else permits.push(waiter)
    this.changed.push(permits)
  }

  /** Takes a flight's answer to its turn. */
  decide(flight: Flight<K, A, E>, starts: boolean): void {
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

  /** Fills the free places, and starts what is ready. False if there was nothing to do. */
  proceed(): boolean {
    if (this.changed.length + this.decided.length === 0) return false
    const permits = this.changed.splice(0)
    for (const each of permits) this.fill(each)
    const jobs = this.decided.splice(0)
    for (const job of jobs) this.start(job)
    return true
  }

  private fill(permits: Permits<K, A, E>): void {
    if (permits.free > 0 && permits.batched.length > 0) this.grant(permits.batched.splice(0), true)
    for (let next; permits.free > 0 && (next = permits.shift()) !== undefined;) this.grant([next], false)
  }

  /** Gives one place to those waits that still need it. Another caller may have had one first. */
  private grant(waiters: ReadonlyArray<Waiter<K, A, E>>, batched: boolean): void {
    const job = new Job(waiters[0]!.caller, batched)
    job.caller.permits.free--
    for (const waiter of waiters) {
      const { flight } = waiter
      if (!waiter.isOpen || flight.state._tag !== "Queued") continue
      flight.leader = waiter
      flight.job = job
      job.undecided++
      this.mailbox.feed(flight, { _tag: "Permit" })
    }
    if (--job.undecided === 0) this.decided.push(job)
  }

  private start(job: Job<K, A, E>): void {
    const { caller, waiters, lookupFiber } = job
    if (job.interrupts === waiters.length) return this.end(job, undefined)
    const lookup = this.lookups.run(waiters.map(({ request }) => request), job.batched, lookupFiber.onValue)
    const effect = caller.kind.inBatch ? forwardedToCaller(job, lookup) : lookup
    lookupFiber.start(effect, caller.captured, this.lookups.servicesFor(caller.captured), (exit) => {
      this.end(job, exit)
      this.mailbox.drain()
    })
  }

  /** @param exit None if it was stopped. */
  private end(job: Job<K, A, E>, exit: Exit.Exit<ReadonlyArray<LookupResult<A> | undefined>, E> | undefined): void {
    job.caller.permits.free++
    this.changed.push(job.caller.permits)
    job.waiters.forEach(({ flight }, index) => {
      flight.outcome = exit && outcomeAt(exit, index)
      flight.storable = flight.outcome?._tag === "Success" ? flight.outcome.value.storable : undefined
      const ending = exit === undefined ? "interrupted" : endingOf(flight.outcome)
      flight.omitted ||= ending === "omitted"
      this.mailbox.post(flight, { _tag: "Ended", ending })
    })
  }
}

/** Has the job's caller make the lookup's requests. Other callers that wait for it let their batches go ahead. */
const forwardedToCaller = <K, A, E, B>(job: Job<K, A, E>, lookup: Effect.Effect<B, E>): Effect.Effect<B, E> => {
  const others = (): Array<CacheCaller<K, A, E>> =>
    job.waiters.flatMap(({ flight }) => Array.from(flight.waiters, ({ caller }) => caller)).filter((caller) =>
      caller !== job.caller
    )
  const forward = (forwarded: ForwardedRequests): void => {
    job.forwarded = forwarded
    job.caller.block(forwarded)
    for (const other of others()) other.block()
  }
  return forwardRequests(
    lookup,
    forward,
    () => job.caller.pending === 0 || others().some(({ isSuspended }) => isSuspended)
  )
}

const endingOf = (outcome: Exit.Exit<LookupResult<unknown>, unknown> | undefined): Ending => {
  if (outcome === undefined) return "omitted"
  if (Exit.isFailure(outcome)) return hasFailure(outcome.cause) ? "failure" : "defect"
  return outcome.value.storable === undefined ? "unstorable" : "value"
}

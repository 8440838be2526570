/** Runs the state machine of `step.ts`: joins callers to flights, feeds those events, and performs their actions. */
import * as Exit from "effect/Exit"
import type { Send } from "../../service/send.js"
import type { ChunkCollector } from "../entry/chunkCollector.js"
import type { Chunks } from "../entry/chunks.js"
import type { Entry } from "../entry/entry.js"
import type { KeyRequest, KeyRequests } from "../keyRequest.js"
import type { Log } from "../log.js"
import type { Lookups } from "../lookup/lookups.js"
import type { Problem } from "../problem.js"
import type { Settings } from "../settings.js"
import { detectDeadlocks, trackNestedCall, waitsForItself } from "./deadlocks.js"
import { type CacheCaller, Flight, Waiter, type WaitResult } from "./flight.js"
import { Pipeline } from "./pipeline.js"
import { FlightRegistry } from "./registry.js"
import { Scheduler } from "./scheduler.js"
import type { Action, Event, Step } from "./states.js"
import { initialStep, isCurrent, isStarved, mustAwaitNext, step } from "./step.js"

const OVERDUE: Problem = { _tag: "LockFor", message: "The lookup that it waited for has run for longer than lockFor." }

/** The driver of one cache's flights. */
export class Driver<K, A, E> {
  private readonly registry: FlightRegistry<K, A, E>
  private inbox: Array<() => void> = []
  private draining = false
  private readonly pipeline: Pipeline<K, A, E>
  private readonly scheduler: Scheduler<K, A, E>

  constructor(
    send: Send,
    settings: Settings<K, A, E>,
    lookups: Lookups<K, A, E>,
    chunks: Chunks,
    private readonly collector: ChunkCollector,
    private readonly log: Log
  ) {
    const mailbox = { dispatch: this.dispatch, enqueue: this.enqueue, drain: () => this.drain() }
    this.registry = new FlightRegistry(settings, (flights) => {
      this.inbox.push(detectDeadlocks, () => flights.forEach((flight) => this.dispatch(flight, { _tag: "Tick" })))
      this.drain()
    })
    this.pipeline = new Pipeline(send, settings, chunks, mailbox)
    this.scheduler = new Scheduler(lookups, mailbox)
  }

  /** Whether this process is already looking the key up, or waiting for another that is. */
  hasFlight(flightKey: string): boolean {
    return this.registry.at(flightKey) !== undefined
  }

  /** Adds a waiter to a flight for each of the caller's keys, and starts the flights that are missing. */
  join(caller: CacheCaller<K, A, E>, requests: KeyRequests<K, A>): void {
    for (const request of requests) this.attach(caller, request)
    if (!caller.kind.background) this.registry.keepAlive()
    trackNestedCall(caller, (waiter) => {
      this.withdraw(waiter, { _tag: "Unshared" })
      this.drain()
    })
    this.drain()
  }

  /** Takes a caller out of all its flights, and calls back once they have reacted. */
  leave(caller: CacheCaller<K, A, E>, then: () => void): void {
    for (const waiter of caller.waiters) this.withdraw(waiter)
    this.inbox.push(then)
    this.drain()
  }

  /** Whether the flight's result will reflect every write that had completed when the request was made. */
  private serves(flight: Flight<K, A, E>, request: KeyRequest<K, A>): boolean {
    // All its waiters have left before the lookup began. Its write of the lease may be stuck in an interceptor.
    if (flight.waiters.size === 0 && flight.startSequence === Infinity) return false
    // A refresh must also be stored, and a flight that began before the entry changed would fail its `cas`.
    if (request.isRefresh) {
      return flight.isRefresh && flight.startSequence > request.sequence && flight.firstToken === request.entry?.token
    }
    return flight.startSequence > request.sequence || isCurrent(flight.state, request)
  }

  private attach(caller: CacheCaller<K, A, E>, request: KeyRequest<K, A>): void {
    const known = this.registry.at(request.flightKey)
    const isServed = known !== undefined && this.serves(known, request)
    const awaitsNext = known !== undefined && !isServed && !request.isRefresh
      && mustAwaitNext(known.state, request, caller.kind.many)
    const flight = isServed || awaitsNext ? known : this.create(request, caller)
    const waiter = new Waiter(request, caller, flight, awaitsNext)
    flight.starved ||= isStarved(request.invalidatedFlights, request.polledFor)
    if (flight !== known) this.apply(flight, initialStep(request, request.tries, flight))
    else if (flight.state._tag === "Storing") this.complete(waiter, request.isRefresh)
    else if (flight.state._tag === "Queued") this.scheduler.offer(waiter)
    else if (waitsForItself(waiter)) waiter.end({ _tag: "Unshared" })
    else if (flight.job?.forwarded?.isUnsent) caller.blockInBatch()
  }

  private create(request: KeyRequest<K, A>, { captured }: CacheCaller<K, A, E>): Flight<K, A, E> {
    const flight = new Flight<K, A, E>(request, captured, this.registry)
    if (request.decodeError !== undefined) this.log.problem(request.decodeError, request.entryKey, captured)
    this.registry.add(flight)
    return flight
  }

  private withdraw(waiter: Waiter<K, A, E>, result?: WaitResult<A, E>): void {
    if (waiter.isOpen) this.enqueue(waiter.flight, { _tag: "WaiterLeft" })
    waiter.end(result)
  }

  private readonly dispatch = (flight: Flight<K, A, E>, event: Event): void =>
    this.apply(flight, step(flight.state, event, flight))

  private readonly enqueue = (flight: Flight<K, A, E>, event: Event): void => {
    this.inbox.push(() => this.dispatch(flight, event))
  }

  /** Runs until idle. Commands go last, so that all those of one caller share a round trip. */
  private drain(): void {
    if (this.draining) return
    this.draining = true
    try {
      while (this.deliver() || this.scheduler.proceed() || this.pipeline.send());
    } finally {
      this.draining = false
    }
  }

  private deliver(): boolean {
    const { inbox } = this
    if (inbox.length === 0) return false
    this.inbox = []
    for (const deliver of inbox) deliver()
    return true
  }

  private apply(flight: Flight<K, A, E>, step: Step): void {
    const state = flight.state = step[0]
    for (let i = 1; i < step.length; i++) this.perform(flight, step[i] as Action)
    // A failure is never cached, not even while its lease is being released.
    if (state._tag === "Releasing" || state._tag === "Done") this.registry.remove(flight)
    if (state._tag !== "Done") return
    for (const waiter of flight.waiters) waiter.end()
    flight.onDone?.()
    this.collector.check(flight.entryKey, flight.captured, flight.oldManifest, flight.newManifest)
    flight.oldManifest = flight.newManifest = undefined
  }

  private perform(flight: Flight<K, A, E>, action: Action): void {
    const { waiters } = flight
    switch (action._tag) {
      case "RequestPermit":
        return this.scheduler.queue(flight, action.newestFirst)
      case "Start":
      case "ReturnPermit":
        return this.scheduler.onPermitAnswer(flight, action._tag === "Start")
      case "Interrupt":
        return this.scheduler.requestInterrupt(flight)
      case "CompleteAll":
        return waiters.forEach((waiter) => this.complete(waiter, waiter === flight.leader || waiter.request.isRefresh))
      case "CompleteLeader":
        return this.complete(flight.leader!, false)
      case "RetryAll":
        return waiters.forEach((waiter) => retry(waiter, action.entry))
      case "DetachFollowers":
        return this.detachFollowers(flight)
      case "ServeStale":
        return waiters.forEach((waiter) => waiter.request.stale?.servable && this.withdraw(waiter, { _tag: "Stale" }))
      case "InvalidateOld":
        return waiters.forEach(({ request }) => request.mustInvalidate = true)
      case "RetryRefresh":
        return waiters.forEach((waiter) => {
          const { entry, isRefresh, tries } = waiter.request
          // On a second try, any lease is newer than the refresh.
          if (isRefresh && tries === 0 && entry?.lease?.id === action.id) waiter.result = { _tag: "Retry" }
        })
      case "Log":
        return this.log.problem(action.problem, flight.entryKey, flight.captured)
      default:
        if (action._tag === "Poll") flight.polledFor += action.after
        return this.pipeline.add(flight, action)
    }
  }

  /** @param awaitsStore Whether the caller keeps waiting until the outcome has been written to the server. */
  private complete(waiter: Waiter<K, A, E>, awaitsStore: boolean): void {
    const { caller, flight, request } = waiter
    if (waiter.awaitsNext && flight.startSequence < request.sequence) {
      request.tries++
      this.attach(caller, request)
      return waiter.end()
    }
    waiter.result = { _tag: "Outcome", exit: flight.outcome! }
    if (!awaitsStore) waiter.end()
    if (Exit.isSuccess(flight.outcome!) || request.stale !== undefined || caller.failed) return
    // The whole call will fail, so its other lookups are no longer needed.
    caller.failed = true
    for (const other of caller.waiters) if (other.result === undefined) this.withdraw(other)
  }

  private detachFollowers(flight: Flight<K, A, E>): void {
    this.registry.remove(flight)
    // The lookup is interrupted when its last waiter leaves, so one stays as its leader.
    const isInterrupting = flight.state._tag === "Running" && flight.state.interrupting
    if (!flight.hasLeader && !isInterrupting) flight.leader = [...flight.waiters].at(-1)
    for (const waiter of flight.waiters) {
      if (waiter === flight.leader) continue
      this.log.problem(OVERDUE, flight.entryKey, waiter.caller.captured)
      this.withdraw(waiter, { _tag: "Retry" })
    }
  }
}

/** Has a waiter start over. @param entry What its flight has read, unless a write has changed the fingerprint. */
const retry = <K, A, E>(waiter: Waiter<K, A, E>, entry: Entry | undefined): void => {
  const { flight, request } = waiter
  if (entry === undefined) {
    request.invalidatedFlights++
    request.polledFor += flight.polledFor
  }
  // The flight's read may be older than a write that a later caller knows of, so that caller reads again.
  waiter.end({ _tag: "Retry", entry: request.sequence < flight.sentSequence ? entry : undefined })
}

/**
 * Runs the state machine of `step.ts`: joins callers to flights, feeds each flight its events, and performs its
 * actions.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import { withContinuation } from "../../effect/continuation.js"
import { callback, forkUninterruptibleIn } from "../../effect/core.js"
import type { AnyFiber } from "../../effect/fibers.js"
import type { Send } from "../../service/send.js"
import { awaitBriefly } from "../../service/sleep.js"
import type { ChunkCollector } from "../entry/chunkCollector.js"
import type { Chunks } from "../entry/chunks.js"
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
import { isCurrent, isStarved, mustAwaitNext, open, step } from "./step.js"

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
    const mailbox = { feed: this.feed, post: this.post, drain: () => this.drain() }
    this.registry = new FlightRegistry(settings, (registry) => {
      this.inbox.push(detectDeadlocks, () => registry.forEach((flight) => this.feed(flight, { _tag: "Tick" })))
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

  /** Cleans up after a call that has failed or was interrupted. Its lookups end first, and its leases get a moment. */
  leave(caller: CacheCaller<K, A, E>): Effect.Effect<void> {
    const withdrawn = withContinuation<undefined, void, never>((continuation) => {
      for (const waiter of caller.waiters) this.withdraw(waiter)
      this.inbox.push(() => {
        for (const lookupFiber of caller.running) if (lookupFiber.orphan()) caller.interrupted.push(lookupFiber.fiber!)
        continuation.finish(Effect.void)
      })
      this.drain()
    }, undefined)
    return withdrawn.pipe(
      Effect.flatMap(() => awaitAll(caller.interrupted)),
      Effect.flatMap(() => {
        const late = caller.running.filter(({ mayBeAcquiring }) => mayBeAcquiring).map(({ fiber }) => fiber!)
        return late.length === 0 ? Effect.void : holdScope(awaitBriefly(awaitAll(late), this.registry.settings.lockFor))
      }),
      Effect.flatMap(() => {
        const ending = caller.waiters.map(({ flight }) => flight).filter(isEnding)
        return ending.length === 0 ? Effect.void : awaitBriefly(Effect.forEach(ending, awaitEnd, { discard: true }))
      })
    )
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
    flight.starved ||= isStarved(request.outdated, request.polledFor)
    if (flight !== known) this.apply(flight, open(request, request.tries, flight))
    else if (flight.state._tag === "Storing") this.answer(waiter, request.isRefresh)
    else if (flight.state._tag === "Queued") this.scheduler.offer(waiter)
    else if (waitsForItself(waiter)) waiter.end({ _tag: "Unshared" })
    else if (flight.job?.forwarded?.isUnsent) caller.block()
  }

  private create(
    { entry, decodeError, isRefresh, flightKey, manifest, entryKey, fingerprint }: KeyRequest<K, A>,
    caller: CacheCaller<K, A, E>
  ): Flight<K, A, E> {
    const flight = new Flight<K, A, E>(flightKey, entryKey, caller.captured, isRefresh, fingerprint, this.registry)
    flight.firstToken = entry?.token
    flight.oldManifest = manifest
    if (decodeError !== undefined) this.log.problem(decodeError, entryKey, caller.captured)
    this.registry.add(flight)
    return flight
  }

  private withdraw(waiter: Waiter<K, A, E>, result?: WaitResult<A, E>): void {
    if (waiter.isOpen) this.post(waiter.flight, { _tag: "WaiterLeft" })
    waiter.end(result)
  }

  private readonly feed = (flight: Flight<K, A, E>, event: Event): void =>
    this.apply(flight, step(flight.state, event, flight))

  private readonly post = (flight: Flight<K, A, E>, event: Event): void => {
    this.inbox.push(() => this.feed(flight, event))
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
    switch (action._tag) {
      case "RequestPermit":
        return this.scheduler.queue(flight, action.newestFirst)
      case "Start":
      case "ReturnPermit":
        return this.scheduler.decide(flight, action._tag === "Start")
      case "Interrupt":
        return this.scheduler.requestInterrupt(flight)
      case "CompleteAll":
        return flight.waiters.forEach((waiter) =>
          this.answer(waiter, waiter === flight.leader || waiter.request.isRefresh)
        )
      case "CompleteLeader":
        return this.answer(flight.leader!, false)
      case "RetryAll":
        for (const { request } of action.entry === undefined ? flight.waiters : []) {
          request.outdated++
          request.polledFor += flight.polledFor
        }
        // The flight's read may be older than a write that a later caller knows of, so that caller reads again.
        return flight.waiters.forEach((waiter) =>
          waiter.end(
            waiter.request.sequence < flight.sentSequence ? { _tag: "Retry", entry: action.entry } : { _tag: "Retry" }
          )
        )
      case "DetachFollowers":
        return this.detachFollowers(flight)
      case "ServeStale":
        return flight.waiters.forEach((waiter) =>
          waiter.request.stale?.servable && this.withdraw(waiter, { _tag: "Stale" })
        )
      case "InvalidateOld":
        return flight.waiters.forEach(({ request }) => request.mustInvalidate = true)
      case "RetryRefresh":
        return flight.waiters.forEach((waiter) => {
          const { entry, isRefresh, tries } = waiter.request
          // On a second try, any lease is newer than the refresh.
          if (isRefresh && tries === 0 && entry?.lease?.name === action.name) waiter.result = { _tag: "Retry" }
        })
      case "Log":
        return this.log.problem(action.problem, flight.entryKey, flight.captured)
      default:
        if (action._tag === "Poll") flight.polledFor += action.after
        return this.pipeline.add(flight, action)
    }
  }

  /** @param awaitsStore Whether the caller keeps waiting until the outcome has been written to the server. */
  private answer(waiter: Waiter<K, A, E>, awaitsStore: boolean): void {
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
    // A takeover needs a leader to stay with it, or it would be interrupted.
    const isStopping = flight.state._tag === "Running" && flight.state.interrupting
    if (!flight.hasLeader && !isStopping) flight.leader = [...flight.waiters].at(-1)
    for (const waiter of flight.waiters) {
      if (waiter === flight.leader) continue
      this.log.problem(OVERDUE, flight.entryKey, waiter.caller.captured)
      this.withdraw(waiter, { _tag: "Retry" })
    }
  }
}

/** With `Fiber.await`, Effect 4 would unwind a chain of lookups in one stack. */
const awaitAll = (fibers: ReadonlyArray<AnyFiber>): Effect.Effect<void> =>
  Effect.forEach(
    fibers,
    (fiber) =>
      withContinuation<undefined, void, never>(
        (continuation) => fiber.addObserver(() => continuation.finish(Effect.void)),
        undefined
      ),
    { discard: true }
  )

/** Keeps the caller's scope, if it has one, from releasing anything until the effect has ended. */
const holdScope = (until: Effect.Effect<void>): Effect.Effect<void> =>
  Effect.flatMap(
    Effect.serviceOption(Scope.Scope),
    (scope) => Option.isSome(scope) ? Effect.asVoid(forkUninterruptibleIn(until, scope.value)) : Effect.void
  )

const isEnding = <K, A, E>({ state, waiters }: Flight<K, A, E>): boolean => waiters.size === 0 && state._tag !== "Done"

const awaitEnd = <K, A, E>(flight: Flight<K, A, E>): Effect.Effect<void> =>
  callback((resume) => {
    if (flight.state._tag === "Done") return resume(Effect.void)
    flight.onDone = () => resume(Effect.void)
  })

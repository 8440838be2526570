/** Feeds a cache's flights their events, one at a time, and carries out what `step` orders. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import { withContinuation } from "../../effect/continuation.js"
import { callback, forkUninterruptibleIn } from "../../effect/core.js"
import type { AnyFiber } from "../../effect/fibers.js"
import type { Send } from "../../service/send.js"
import { awaitBriefly } from "../../service/sleep.js"
import type { Sweeper } from "../entry/chunkCollector.js"
import type { Pieces } from "../entry/chunks.js"
import type { KeyRequest, KeyRequests, Problem } from "../keyRequest.js"
import type { Lookups } from "../lookup/lookups.js"
import type { Reports } from "../reports.js"
import type { Settings } from "../settings.js"
import { inspectNesting, noteNesting, waitsForItself } from "./deadlocks.js"
import { type Call, Flight, type Verdict, Wait } from "./flight.js"
import { Rounds } from "./pipeline.js"
import { Flights } from "./registry.js"
import { Runner } from "./scheduler.js"
import type { Action, Event, Step } from "./states.js"
import { isCurrent, isStarved, mustFollow, open, step } from "./step.js"

const OVERDUE: Problem = { _tag: "LockFor", message: "The lookup that it waited for has run for longer than lockFor." }

/** The flights of one cache. */
export class Driver<K, A, E> {
  private readonly flights: Flights<K, A, E>
  private inbox: Array<() => void> = []
  private draining = false
  private readonly rounds: Rounds<K, A, E>
  private readonly runner: Runner<K, A, E>

  constructor(
    send: Send,
    settings: Settings<K, A, E>,
    lookups: Lookups<K, A, E>,
    pieces: Pieces,
    private readonly sweeper: Sweeper,
    private readonly reports: Reports
  ) {
    const host = { feed: this.feed, post: this.post, drain: () => this.drain() }
    this.flights = new Flights(settings, (flights) => {
      this.inbox.push(inspectNesting, () => flights.forEach((flight) => this.feed(flight, { _tag: "Tick" })))
      this.drain()
    })
    this.rounds = new Rounds(send, settings, pieces, host)
    this.runner = new Runner(lookups, host)
  }

  /** Whether this process is filling the item. */
  isFilling(item: string): boolean {
    return this.flights.at(item) !== undefined
  }

  /** Makes a call wait for a flight for each of its keys. */
  join(call: Call<K, A, E>, requests: KeyRequests<K, A>): void {
    for (const request of requests) this.attach(call, request)
    if (!call.kind.background) this.flights.keepAlive()
    noteNesting(call, (wait) => {
      this.withdraw(wait, { _tag: "Alone" })
      this.drain()
    })
    this.drain()
  }

  /** Cleans up after a call that has failed or was interrupted. Its lookups end first, and its leases get a moment. */
  leave(call: Call<K, A, E>): Effect.Effect<void> {
    const withdrawn = withContinuation<undefined, void, never>((continuation) => {
      for (const wait of call.waits) this.withdraw(wait)
      this.inbox.push(() => {
        for (const work of call.running) if (work.orphan()) call.stopped.push(work.fiber!)
        continuation.finish(Effect.void)
      })
      this.drain()
    }, undefined)
    return withdrawn.pipe(
      Effect.flatMap(() => awaitAll(call.stopped)),
      Effect.flatMap(() => {
        const late = call.running.filter(({ mayBeAcquiring }) => mayBeAcquiring).map(({ fiber }) => fiber!)
        return late.length === 0 ? Effect.void : holdScope(awaitBriefly(awaitAll(late), this.flights.settings.lockFor))
      }),
      Effect.flatMap(() => {
        const ending = call.waits.map(({ flight }) => flight).filter(isEnding)
        return ending.length === 0 ? Effect.void : awaitBriefly(Effect.forEach(ending, awaitEnd, { discard: true }))
      })
    )
  }

  /** Whether the flight's result will be no older than any write that had returned when that call began. */
  private serves(flight: Flight<K, A, E>, request: KeyRequest<K, A>): boolean {
    // Its claim may be stuck in an interceptor.
    if (flight.waits.size === 0 && flight.startedAt === Infinity) return false
    // A refresh must also be stored, which a flight from before a change in the slot cannot be.
    if (request.forced) {
      return flight.forced && flight.startedAt > request.since && flight.openedOn === request.entry?.token
    }
    return flight.startedAt > request.since || isCurrent(flight.state, request)
  }

  private attach(call: Call<K, A, E>, request: KeyRequest<K, A>): void {
    const known = this.flights.at(request.item)
    const isServed = known !== undefined && this.serves(known, request)
    const follows = known !== undefined && !isServed && !request.forced
      && mustFollow(known.state, request, call.kind.many)
    const flight = isServed || follows ? known : this.create(request, call)
    const wait = new Wait(request, call, flight, follows)
    flight.starved ||= isStarved(request.outdated, request.polledFor)
    if (flight !== known) this.apply(flight, open(request, request.tries, flight))
    else if (flight.state._tag === "Storing") this.answer(wait, request.forced)
    else if (flight.state._tag === "Queued") this.runner.offer(wait)
    else if (waitsForItself(wait)) wait.end({ _tag: "Alone" })
    else if (flight.job?.handover?.isHeld) call.block()
  }

  private create(
    { entry, flaw, forced, item, list, slot, stamp }: KeyRequest<K, A>,
    call: Call<K, A, E>
  ): Flight<K, A, E> {
    const flight = new Flight<K, A, E>(item, slot, call.captured, forced, stamp, this.flights)
    flight.openedOn = entry?.token
    flight.oldList = list
    if (flaw !== undefined) this.reports.problem(flaw, slot, call.captured)
    this.flights.add(flight)
    return flight
  }

  private withdraw(wait: Wait<K, A, E>, verdict?: Verdict<A, E>): void {
    if (wait.isOpen) this.post(wait.flight, { _tag: "Left" })
    wait.end(verdict)
  }

  private readonly feed = (flight: Flight<K, A, E>, event: Event): void =>
    this.apply(flight, step(flight.state, event, flight))

  private readonly post = (flight: Flight<K, A, E>, event: Event): void => {
    this.inbox.push(() => this.feed(flight, event))
  }

  /** Works until nothing is left to do. The requests go last, so that all those of one caller go together. */
  private drain(): void {
    if (this.draining) return
    this.draining = true
    try {
      while (this.deliver() || this.runner.proceed() || this.rounds.send());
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
    // A failure is not cached, not even for the time that it takes to give up the lease.
    if (state._tag === "Releasing" || state._tag === "Done") this.flights.remove(flight)
    if (state._tag !== "Done") return
    for (const wait of flight.waits) wait.end()
    flight.onDone?.()
    this.sweeper.check(flight.slot, flight.captured, flight.oldList, flight.newList)
    flight.oldList = flight.newList = undefined
  }

  private perform(flight: Flight<K, A, E>, action: Action): void {
    switch (action._tag) {
      case "Queue":
        return this.runner.queue(flight, action.newestFirst)
      case "Start":
      case "Pass":
        return this.runner.decide(flight, action._tag === "Start")
      case "Stop":
        return this.runner.stop(flight)
      case "Share":
        return flight.waits.forEach((wait) => this.answer(wait, wait === flight.lender || wait.request.forced))
      case "Blame":
        return this.answer(flight.lender!, false)
      case "Show":
        for (const { request } of action.entry === undefined ? flight.waits : []) {
          request.outdated++
          request.polledFor += flight.polledFor
        }
        // A read from before a call began may be older than a write that the caller knows of.
        return flight.waits.forEach((wait) =>
          wait.end(wait.request.since < flight.askedAt ? { _tag: "Again", entry: action.entry } : { _tag: "Again" })
        )
      case "Dismiss":
        return this.dismiss(flight)
      case "ServeStale":
        return flight.waits.forEach((wait) => wait.request.old?.servable && this.withdraw(wait, { _tag: "Stale" }))
      case "Drop":
        return flight.waits.forEach(({ request }) => request.isUnstored = true)
      case "Redo":
        return flight.waits.forEach((wait) => {
          const { entry, forced, tries } = wait.request
          // On a second try, any lease is newer than the call.
          if (forced && tries === 0 && entry?.lease?.name === action.name) wait.verdict = { _tag: "Again" }
        })
      case "Log":
        return this.reports.problem(action.problem, flight.slot, flight.captured)
      default:
        if (action._tag === "Poll") flight.polledFor += action.after
        return this.rounds.add(flight, action)
    }
  }

  /** @param stays Whether the call goes on waiting until the server has the outcome too. */
  private answer(wait: Wait<K, A, E>, stays: boolean): void {
    const { call, flight, request } = wait
    if (wait.follows && flight.startedAt < request.since) {
      request.tries++
      this.attach(call, request)
      return wait.end()
    }
    wait.verdict = { _tag: "Outcome", exit: flight.outcome! }
    if (!stays) wait.end()
    if (Exit.isSuccess(flight.outcome!) || request.old !== undefined || call.failed) return
    // The call is bound to fail, so none of its other lookups is of use.
    call.failed = true
    for (const other of call.waits) if (other.verdict === undefined) this.withdraw(other)
  }

  private dismiss(flight: Flight<K, A, E>): void {
    this.flights.remove(flight)
    // One caller stays with a takeover, or it would be interrupted.
    const isStopping = flight.state._tag === "Running" && flight.state.stopping
    if (!flight.lenderWaits && !isStopping) flight.lender = [...flight.waits].at(-1)
    for (const wait of flight.waits) {
      if (wait === flight.lender) continue
      this.reports.problem(OVERDUE, flight.slot, wait.call.captured)
      this.withdraw(wait, { _tag: "Again" })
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

const isEnding = <K, A, E>({ state, waits }: Flight<K, A, E>): boolean => waits.size === 0 && state._tag !== "Done"

const awaitEnd = <K, A, E>(flight: Flight<K, A, E>): Effect.Effect<void> =>
  callback((resume) => {
    if (flight.state._tag === "Done") return resume(Effect.void)
    flight.onDone = () => resume(Effect.void)
  })

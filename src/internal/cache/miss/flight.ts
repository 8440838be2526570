/** Who waits for what. A call has a wait for each key that it missed, and the waits for one item share a flight. */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type { Buffer } from "node:buffer"
import { type Continuation, withContinuation } from "../../effect/continuation.js"
import { nowIn } from "../../effect/core.js"
import { type AnyFiber, CapturedContext } from "../../effect/fibers.js"
import { unixNow } from "../../engine/clock.js"
import { type Entry, newLeaseName } from "../entry/entry.js"
import { type KeyRequest, youngArray } from "../keyRequest.js"
import { blockOn, type ForwardedRequests, isAnyUnsent } from "../lookup/batching.js"
import { LookupFiber } from "../lookup/fiber.js"
import type { Storable } from "./commands.js"
import type { Event, Inputs, State } from "./states.js"

/** A lookup's value. */
export interface LookupResult<A> {
  readonly value: A
  /** As an entry, unless the codec has refused it. */
  readonly bytes: Buffer | undefined
  /** The same, unless it has no valid `ttl`. */
  readonly storable: Storable | undefined
  readonly freshUntil: number
}

/** How a wait ends. To decide `Retry`, a caller reads anew unless it is shown an entry. */
export type WaitResult<A, E> =
  | { readonly _tag: "Outcome"; readonly exit: Exit.Exit<LookupResult<A>, E> }
  | { readonly _tag: "Retry"; readonly entry?: Entry | undefined }
  | { readonly _tag: "Stale" | "Unshared" }

/** One call's wait for one flight. */
export class Waiter<K, A, E> {
  result: WaitResult<A, E> | undefined = undefined
  isOpen = true

  /** @param awaitsNext Whether it has come too late for the lookup that is running, and waits for the next. */
  constructor(
    readonly request: KeyRequest<K, A>,
    readonly caller: CacheCaller<K, A, E>,
    readonly flight: Flight<K, A, E>,
    readonly awaitsNext: boolean
  ) {
    caller.waiters.push(this)
    caller.pending++
    flight.waiters.add(this)
  }

  end(result?: WaitResult<A, E>): void {
    if (!this.isOpen) return
    this.isOpen = false
    this.result ??= result
    this.flight.waiters.delete(this)
    if (--this.caller.pending === 0) this.caller.wake()
  }
}

/** What the driver does for its parts. An event is fed at once, or posted for the next `drain`. */
export interface Mailbox<K, A, E> {
  feed(flight: Flight<K, A, E>, event: Event): void
  post(flight: Flight<K, A, E>, event: Event): void
  drain(): void
}

/** Room for so many lookups at a time, and the queue for it. */
export class Permits<K, A, E> {
  /** These wait for one call of `lookupMany`. */
  batched: Array<Waiter<K, A, E>> = youngArray()
  private back: Array<Waiter<K, A, E>> = youngArray()
  private front: Array<Waiter<K, A, E>> = youngArray()

  constructor(public free: number) {}

  push(waiter: Waiter<K, A, E>): void {
    this.back.push(waiter)
  }

  shift(): Waiter<K, A, E> | undefined {
    if (this.front.length === 0 && this.back.length > 0) this.front = this.back.splice(0).reverse()
    return this.front.pop()
  }
}

/** A `get`, a `getMany` or a background refresh, while it waits for flights. */
export class CacheCaller<K, A, E> {
  readonly captured: CapturedContext
  readonly waiters: Array<Waiter<K, A, E>> = youngArray()
  /** How many of those have not ended. */
  pending = 0
  failed = false
  /** Its lookups that are being interrupted. */
  readonly interrupted: Array<AnyFiber> = youngArray()
  /** Set if its fiber is to block in its batch, with these requests or none. */
  private forwardedAll: Array<ForwardedRequests> | undefined = undefined
  private continuation: Continuation<void, never> | undefined = undefined

  /** @param parent The lookup that makes this call. */
  constructor(
    readonly fiber: AnyFiber,
    readonly kind: { readonly many: boolean; readonly background: boolean; readonly inBatch: boolean },
    readonly permits: Permits<K, A, E>,
    readonly parent: LookupFiber | undefined
  ) {
    this.captured = new CapturedContext(fiber)
  }

  /** The lookups that still run with its services. */
  get running(): Array<LookupFiber> {
    return this.waiters.flatMap(({ flight: { job } }) =>
      job?.caller === this && job.lookupFiber.isRunning ? [job.lookupFiber] : []
    )
  }

  /** Whether its fiber waits for a flight, and not for its batch. */
  get isSuspended(): boolean {
    return this.continuation !== undefined
  }

  /** It blocks only once its own keys are claimed, so that their requests go into the same batch. */
  private get mustBlock(): boolean {
    return this.forwardedAll !== undefined && !this.isIn("Claiming")
  }

  /** Ends once every wait has. */
  await(): Effect.Effect<void> {
    if (this.mustBlock) {
      const forwardedAll = this.forwardedAll!
      this.forwardedAll = undefined
      return Effect.flatMap(blockOn(forwardedAll, this.parent?.inBatch === true), () => this.await())
    }
    if (this.pending === 0) return Effect.void
    return Effect.flatMap(
      withContinuation<CacheCaller<K, A, E>, void, never>(CacheCaller.suspend, this),
      () => this.await()
    )
  }

  /** A batch waits for all its fibers. So one that waits for a request blocks too, even if another fiber makes that. */
  block(...forwardedAll: Array<ForwardedRequests>): void {
    if (!this.kind.inBatch) return
    this.forwardedAll ??= []
    this.forwardedAll.push(...forwardedAll)
    this.wake()
  }

  /** Another process may be waiting for a request in this caller's batch, which waits for this caller. */
  unblockBatch(): void {
    if (this.isSuspended && isAnyUnsent() && (this.mustBlock || this.isIn("Polling"))) this.block()
  }

  wake(): void {
    this.continuation?.finish(Effect.void)
    this.continuation = undefined
  }

  private isIn(state: State["_tag"]): boolean {
    return this.waiters.some(({ flight, isOpen }) => isOpen && flight.state._tag === state)
  }

  private static suspend<K, A, E>(continuation: Continuation<void, never>, caller: CacheCaller<K, A, E>): void {
    caller.continuation = continuation
    if (caller.pending === 0 || caller.mustBlock) caller.wake()
  }
}

/** One call of `lookup`, or of `lookupMany`, from the moment that it has a place. */
export class Job<K, A, E> {
  readonly lookupFiber: LookupFiber
  /** Those whose flights take part. */
  readonly waiters: Array<Waiter<K, A, E>> = youngArray()
  /** How many flights have yet to say whether they take part, and one more until all have been asked. */
  undecided = 1
  /** How many flights no longer want it. */
  interrupts = 0
  /** The last requests that it has handed to its caller's batch. */
  forwarded: ForwardedRequests | undefined = undefined

  constructor(readonly caller: CacheCaller<K, A, E>, readonly batched: boolean) {
    this.lookupFiber = new LookupFiber(caller.kind.inBatch)
  }
}

/**
 * Holds a flight while it is open. A busy `Map` leaves a chain of its old tables behind, and all that they still point
 * to outlives V8's young generation. So the maps of flights hold only this.
 */
export class FlightRef<K, A, E> {
  constructor(public flight: Flight<K, A, E> | undefined) {}
}

/** The options that a flight's rules need. */
export interface Times {
  readonly lockFor: number
  readonly retryAfter: number
}

/** One item on its way from a miss to a stored value. It belongs to none of the calls that wait for it. */
export class Flight<K, A, E> implements Inputs {
  readonly ref: FlightRef<K, A, E> = new FlightRef(this)
  state: State = { _tag: "Done" }
  /** From the oldest to the newest. */
  readonly waiters: Set<Waiter<K, A, E>> = new Set()
  /** The wait whose call has given the lookup its place and its services. */
  leader: Waiter<K, A, E> | undefined = undefined
  job: Job<K, A, E> | undefined = undefined
  outcome: Exit.Exit<LookupResult<A>, E> | undefined = undefined
  /** What goes into the slot: the outcome, or the list of its pieces once those are stored. */
  storable: Storable | undefined = undefined
  /** The lists of pieces that it has found in the slot, and has stored. One of them may be left over. */
  oldManifest: Uint8Array | undefined = undefined
  newManifest: Uint8Array | undefined = undefined
  /** The `nextSequence` at which its lookup began, and at which it last sent a request. */
  startSequence = Infinity
  sentSequence = 0
  /** The token of the entry that its first caller has read. */
  firstToken: bigint | undefined = undefined
  blocksLookup = false
  starved = false
  polledFor = 0
  /** Whether `lookupMany` has left its key out. */
  omitted = false
  onDone: (() => void) | undefined = undefined

  /** @param captured Its commands go out with these services, on which an interceptor may depend. */
  constructor(
    readonly flightKey: string,
    readonly entryKey: string,
    readonly captured: CapturedContext,
    readonly isRefresh: boolean,
    readonly fingerprint: number | undefined,
    private readonly time: { readonly awake: number; readonly settings: Times }
  ) {}

  newLeaseName(): string {
    return newLeaseName(this.fingerprint)
  }

  get now(): number {
    return unixNow()
  }

  get awake(): number {
    return this.time.awake
  }

  get lockFor(): number {
    return this.time.settings.lockFor
  }

  get failureTime(): number | undefined {
    return this.time.settings.retryAfter > 0 ? nowIn(this.captured) : undefined
  }

  get hasLeader(): boolean {
    return this.leader?.isOpen === true
  }

  get hasFollowers(): boolean {
    return this.waiters.size > (this.hasLeader ? 1 : 0)
  }

  get blocked(): boolean {
    return this.job?.lookupFiber.blocked === true
  }
}

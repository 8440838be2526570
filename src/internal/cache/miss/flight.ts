/**
 * The objects of single-flight. A `CacheCaller` has one `Waiter` for each key that it missed, and all waiters for one
 * key share a `Flight`. The waiter whose caller provides the permit and the services for the lookup is the flight's
 * leader, and the others are its followers. A `Job` is one call of `lookup` or `lookupMany`, for one flight or for
 * several.
 */
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { type Continuation, withContinuation } from "../../effect/continuation.js"
import { nowIn } from "../../effect/core.js"
import { type AnyFiber, CapturedContext } from "../../effect/fibers.js"
import { unixNow } from "../../engine/clock.js"
import { type Entry, newLeaseId } from "../entry/entry.js"
import type { Storable } from "../entry/storable.js"
import { type KeyRequest, unpretenuredArray } from "../keyRequest.js"
import { blockOn, type ForwardedRequests, isAnyUnsent } from "../lookup/batching.js"
import { LookupFiber } from "../lookup/fiber.js"
import type { LookupResult } from "../lookup/lookups.js"
import type { Event, Inputs, State } from "./states.js"

/**
 * How a wait ends: with the lookup's outcome, with the stale value, with a lookup of the caller's own (`Unshared`), or
 * with a `Retry` from the given entry, or from a new read without one.
 */
export type WaitResult<A, E> =
  | { readonly _tag: "Outcome"; readonly exit: Exit.Exit<LookupResult<A>, E> }
  | { readonly _tag: "Retry"; readonly entry?: Entry | undefined }
  | { readonly _tag: "Stale" | "Unshared" }

/** One caller's wait for one flight. */
export class Waiter<K, A, E> {
  result: WaitResult<A, E> | undefined = undefined
  isOpen = true

  /** @param awaitsNext Whether it came too late to use the running lookup, and so joins the next flight after that. */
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

/**
 * How the scheduler and the pipeline reach the driver. `dispatch` delivers an event now, `enqueue` at the next `drain`.
 */
export interface Mailbox<K, A, E> {
  dispatch(flight: Flight<K, A, E>, event: Event): void
  enqueue(flight: Flight<K, A, E>, event: Event): void
  drain(): void
}

/** A semaphore for the `concurrency` option: its free permits, and its FIFO queue of waiters. */
export class Permits<K, A, E> {
  /** These need one permit between them, for one call of `lookupMany`. */
  forLookupMany: Array<Waiter<K, A, E>> = unpretenuredArray()
  private back: Array<Waiter<K, A, E>> = unpretenuredArray()
  private front: Array<Waiter<K, A, E>> = unpretenuredArray()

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
  readonly waiters: Array<Waiter<K, A, E>> = unpretenuredArray()
  /** The number of waiters that are still open. */
  pending = 0
  failed = false
  /** The fibers of its lookups that are being interrupted. */
  readonly interrupted: Array<AnyFiber> = unpretenuredArray()
  /** Set while its fiber should block in its batch of `Effect.request`s, with those to add. See `batching.ts`. */
  private forwardedAll: Array<ForwardedRequests> | undefined = undefined
  private continuation: Continuation<void, never> | undefined = undefined

  /** @param parent The lookup that makes this call, if caches are nested. */
  constructor(
    readonly fiber: AnyFiber,
    readonly kind: { readonly many: boolean; readonly background: boolean; readonly inRequestBatch: boolean },
    readonly permits: Permits<K, A, E>,
    readonly parent: LookupFiber | undefined
  ) {
    this.captured = new CapturedContext(fiber)
  }

  /** The lookups that are still running with this caller's services. */
  get running(): Array<LookupFiber> {
    return this.waiters.flatMap(({ flight: { job } }) =>
      job?.caller === this && job.lookupFiber.isRunning ? [job.lookupFiber] : []
    )
  }

  /** Whether its fiber is waiting for a flight, rather than blocked in its batch. */
  get isSuspended(): boolean {
    return this.continuation !== undefined
  }

  /** A caller blocks only once it has its leases, so that all their lookups' requests go into one batch. */
  private get mustBlockInBatch(): boolean {
    return this.forwardedAll !== undefined && !this.isIn("Acquiring")
  }

  /** Completes when all its waiters have ended. */
  await(): Effect.Effect<void> {
    if (this.mustBlockInBatch) {
      const forwardedAll = this.forwardedAll!
      this.forwardedAll = undefined
      return Effect.flatMap(blockOn(forwardedAll, this.parent?.inRequestBatch === true), () => this.await())
    }
    if (this.pending === 0) return Effect.void
    return Effect.flatMap(
      withContinuation<void, never, CacheCaller<K, A, E>>(CacheCaller.suspend, this),
      () => this.await()
    )
  }

  /** A batch is sent only once all its fibers block, so a caller blocks even for another fiber's request. */
  blockInBatch(...forwardedAll: Array<ForwardedRequests>): void {
    if (!this.kind.inRequestBatch) return
    this.forwardedAll ??= []
    this.forwardedAll.push(...forwardedAll)
    this.wake()
  }

  /** Avoids a deadlock: the process that this caller polls may be waiting for a request in this caller's batch. */
  flushBatch(): void {
    if (this.isSuspended && isAnyUnsent() && (this.mustBlockInBatch || this.isIn("Polling"))) this.blockInBatch()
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
    if (caller.pending === 0 || caller.mustBlockInBatch) caller.wake()
  }
}

/** One call of `lookup` or `lookupMany`, from the moment that it has a permit. */
export class Job<K, A, E> {
  readonly lookupFiber: LookupFiber
  /** The leaders of the flights that it serves. */
  readonly waiters: Array<Waiter<K, A, E>> = unpretenuredArray()
  /** The flights that have yet to use or return the permit, plus one until all have been offered it. */
  undecided = 1
  /** The flights that have asked to interrupt it. */
  interrupts = 0
  /** The last requests that it has forwarded to its caller's batch. */
  forwarded: ForwardedRequests | undefined = undefined

  constructor(readonly caller: CacheCaller<K, A, E>, readonly usesLookupMany: boolean) {
    this.lookupFiber = new LookupFiber(caller.kind.inRequestBatch)
  }
}

/**
 * A reference that is cleared when its flight ends. A busy `Map` leaves a chain of old tables behind, and all that they
 * point to outlives V8's young generation. So the registry's maps hold only this.
 */
export class FlightRef<K, A, E> {
  constructor(public flight: Flight<K, A, E> | undefined) {}
}

/** The options that the state machine reads. */
export interface Times {
  readonly lockFor: number
  readonly retryAfter: number
}

/** One key on its way from a miss to a stored value. It belongs to no caller. `Inputs` documents more fields. */
export class Flight<K, A, E> implements Inputs {
  readonly flightKey: string
  readonly entryKey: string
  readonly isRefresh: boolean
  readonly fingerprint: number | undefined
  readonly ref: FlightRef<K, A, E> = new FlightRef(this)
  state: State = { _tag: "Done" }
  /** Oldest first. */
  readonly waiters: Set<Waiter<K, A, E>> = new Set()
  leader: Waiter<K, A, E> | undefined = undefined
  job: Job<K, A, E> | undefined = undefined
  outcome: Exit.Exit<LookupResult<A>, E> | undefined = undefined
  /** What to store: the value, or its manifest once its chunks are stored. */
  storable: Storable | undefined = undefined
  /** The manifest that it found in the entry, and the one that it wrote. One of them may be garbage in the end. */
  oldManifest: Uint8Array | undefined
  newManifest: Uint8Array | undefined = undefined
  /** The sequence numbers of its lookup's start, and of its last command. */
  startSequence = Infinity
  sentSequence = 0
  /** The cas token of the entry that its first caller read. */
  readonly firstToken: bigint | undefined
  hasDependentLookup = false
  starved = false
  polledFor = 0
  /** Whether `lookupMany` has omitted its key, which then goes to `lookup`. */
  omitted = false
  onDone: (() => void) | undefined = undefined

  /** @param captured The first caller's context, in which the flight's commands run. An interceptor may need it. */
  constructor(
    request: KeyRequest<K, A>,
    readonly captured: CapturedContext,
    private readonly time: { readonly awake: number; readonly settings: Times }
  ) {
    this.flightKey = request.flightKey
    this.entryKey = request.entryKey
    this.isRefresh = request.isRefresh
    this.fingerprint = request.fingerprint
    this.firstToken = request.entry?.token
    this.oldManifest = request.manifest
  }

  newLeaseId(): string {
    return newLeaseId(this.fingerprint)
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

  get waitsOnOtherProcess(): boolean {
    return this.job?.lookupFiber.waitsOnOtherProcess === true
  }
}

/** The filling of one key in this process, and who waits for whom. */
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import { makeTag } from "../effect/core.js"
import { type AnyFiber, hasEnded } from "../effect/fibers.js"
import type { Tag } from "../effect/types.js"
import type { Waiter } from "../effect/waiter.js"
import { NONE } from "./lists.js"
import type { Problem, Want } from "./want.js"

/** A lookup that is running. It may call a cache itself, and so need other flights. */
export class Work {
  readonly needs: Array<AnyFlight> = []

  constructor(readonly fiber: AnyFiber) {}

  /** Whether this work, or any that it waits for, passes the test. */
  reaches(test: (work: Work) => boolean, seen: Set<Work> = new Set()): boolean {
    if (seen.has(this)) return false
    seen.add(this)
    return test(this) || this.needs.some(({ outcome, work }) => outcome === undefined && work?.reaches(test, seen))
  }

  /**
   * Whether the lookup has made a request that Effect 3 holds back for a batch. Its fiber then ends, or goes on to
   * another element. The batch starts only once all its elements have come that far, those that wait for it included.
   */
  get parked(): boolean {
    const current = doing.get(this.fiber)
    return hasEnded(this.fiber) || !this.reaches((work) => work === current)
  }
}

const doing = new WeakMap<AnyFiber, Work | undefined>()

/** Notes which lookup, if any, a fiber is now busy with inside a cache. Gives the way to undo that. */
export const enter = (fiber: AnyFiber, work: Work | undefined): () => void => {
  const before = doing.get(fiber)
  if (before !== work) doing.set(fiber, work)
  return () => void doing.set(fiber, before)
}

/** The lookup that a fiber runs in. */
export const Within: Tag<Work> = makeTag("effect-memcached/Lookup")

/** What gives a flight the right to store its result. */
export interface Claim {
  readonly owner: string
  token: bigint
  /** The lease is its `own`; or it was `elected` in place of an owner that is gone; or it just would not wait. */
  readonly role: "own" | "elected" | "impatient"
}

/** The flights that one caller is driving. */
export class Job<K, A, E> {
  flights: ReadonlyArray<Flight<K, A, E>> = NONE
  /** The caller's services. A lookup that is interrupted leaves its own behind. */
  context: Context.Context<never> | undefined = undefined
  /** Stores the results that are in while the rest are still looked up. */
  flush: ((flights: Array<Flight<K, A, E>>) => void) | undefined = undefined
}

/**
 * Holds a flight while it is open. A busy `Map` leaves a chain of its old tables behind, and all that they still point
 * to outlives V8's young generation. So the maps of flights hold only this.
 */
export class Seat<K, A, E> {
  constructor(public flight: Flight<K, A, E> | undefined) {}
}

/** A flight, whatever its types. */
export type AnyFlight = Pick<Flight<unknown, unknown, unknown>, "outcome" | "work" | "stage" | "standing" | "needed">

/** One key on its way from a miss to a stored value. One caller drives it, and the others of the process follow. */
export class Flight<K, A, E> {
  readonly seat: Seat<K, A, E> = new Seat(this)
  stage: "claiming" | "polling" | "queued" | "running" = "claiming"
  /** Whether it is ready for its lookup, to be decided anew by its caller, or in need of another step. */
  standing: "ready" | "again" | "step" = "step"
  /** The name on its lease, once it has tried to take one. */
  owner: string | undefined = undefined
  claim: Claim | undefined = undefined
  /** Whether a process of the first release was looking the key up as the lease was taken. */
  contested = false
  work: Work | undefined = undefined
  /** How many lookups wait for it. */
  needed = 0
  /** The `moment` at which its lookup began. */
  startedAt = Infinity
  outcome: Exit.Exit<A, E> | undefined = undefined
  /** When the outcome came, and until when its value is fresh, on the caller's clock. */
  landedAt = 0
  freshUntil = 0
  /** Why the value cannot be stored. */
  unfit: Problem | undefined = undefined
  /** Nothing will come of it for those who follow, so they read again. */
  dropped = false
  /** Whether its lookup is stuck in a batch, and whether a follower has run it again for that. */
  stalled: "no" | "yes" | "rescued" = "no"
  storing = false
  /** Milliseconds: for how long it has been ready, parked and landed, and when its lock was last written. */
  age = 0
  parkedFor = 0
  landedFor = 0
  beatAt = 0
  private followers: Array<Waiter<void, never>> | undefined = undefined

  constructor(readonly want: Want<K, A>, public job: Job<K, A, E>, readonly background: boolean) {}

  /** Whether its result will be no older than any write that had returned when that call began. */
  serves({ entry, since, trouble }: Want<K, A>): boolean {
    return this.startedAt > since || trouble !== undefined
      || (this.claim !== undefined && this.claim.owner === entry?.lease?.owner)
  }

  /** Whether it may be waiting for another process. */
  get blocked(): boolean {
    return this.stage === "queued"
      || this.work?.reaches((work) => work.parked || work.needs.some(({ stage }) => stage === "polling")) === true
  }

  follow(waiter: Waiter<void, never>): void {
    this.followers ??= []
    this.followers.push(waiter)
  }

  wake(): void {
    const { followers } = this
    this.followers = undefined
    followers?.forEach((waiter) => waiter.finish(Effect.void))
  }
}

/** The states, events and actions of a flight: one key on its way from a miss to a stored value. See `step.ts`. */
import type { CachedValue, Entry, Lease } from "../entry/entry.js"
import type { ReadResult } from "../keyRequest.js"
import type { Problem } from "../problem.js"

/** The lease that a flight will replace with its result, by `cas`, and the flight's role under that lease. */
export interface LeaseHandle {
  readonly id: string
  readonly token: bigint
  readonly cached: CachedValue | undefined
  /**
   * An owner keeps other processes waiting: until `trustedUntil`, and after that only while it renews a heartbeat. A
   * `nonOwner` runs its lookup alongside the owner's, and no other process waits for it.
   */
  readonly role: "owner" | "ownerWithHeartbeat" | "nonOwner"
  readonly trustedUntil: number
}

/** The counters that bound a flight's retries and waits. */
export interface History {
  /** Its attempts to acquire the lease. */
  readonly acquireAttempts: number
  /** The lookups, its own or another's, that have ended without a value, and the token of the lease last polled. */
  readonly failedRounds: number
  readonly polledToken?: bigint
  /** The leases with different ids that it has polled, and the last id. */
  readonly leasesSeen: number
  readonly lastLeaseId?: string
  /** Whether it has no lease because the server is unreachable. */
  readonly inOutage?: boolean
  readonly hadDefect?: true
}

/** A flight's state. With no lease the server is unusable, and nothing is stored. Times are in milliseconds. */
export type State =
  /** It has sent its lease, and waits to learn whether it won the race. */
  | { readonly _tag: "Acquiring"; readonly history: History; readonly id: string }
  /** Another process holds the lease. */
  | { readonly _tag: "Polling"; readonly history: History; readonly polls: number; readonly leasePolledFor: number }
  /** It waits for a permit. After `electAfter` another process may have taken over, so it must win an election. */
  | {
    readonly _tag: "Queued"
    readonly history: History
    readonly handle: LeaseHandle | undefined
    readonly electAfter: number
  }
  /** It has a permit, and tries to `add` the lease's heartbeat. Only the process that succeeds runs the lookup. */
  | { readonly _tag: "Electing"; readonly history: History; readonly handle: LeaseHandle }
  | {
    readonly _tag: "Running"
    readonly history: History
    readonly handle: LeaseHandle | undefined
    /** When `lockFor` ends, on the `awake` clock. */
    readonly overdueAt: number
    readonly heartbeatDue: number
    readonly interrupting: boolean
  }
  | { readonly _tag: "Storing"; readonly handle: LeaseHandle; readonly tries: number }
  | { readonly _tag: "Releasing" }
  | { readonly _tag: "Done" }

/** The state with that tag. */
export type StateOf<Tag extends State["_tag"]> = Extract<State, { readonly _tag: Tag }>

/** A read of the entry, and the result of the command that was sent before it. */
export interface Read extends ReadResult {
  readonly _tag: "Read"
  /** False if this flight's write of the lease, or of the heartbeat, surely lost. `entry` shows the rest. */
  readonly mayHaveWon?: boolean
  /** Whether the lease was too large to send with the stale value in it. `entry` then lacks that value. */
  readonly isTooLarge?: boolean
  /** `waiting`: the owner is alive, and its lookup is itself waiting for another process. */
  readonly heartbeat?: "absent" | "alive" | "waiting" | undefined
}

/** How a lookup ended. A value is `unstorable` if its codec or `ttl` failed, and `omitted` by `lookupMany`. */
export type Ending = "value" | "unstorable" | "failure" | "defect" | "interrupted" | "omitted"

/** What can happen to a flight. */
export type Event =
  | Read
  /** A write is over, whether or not it took effect. `Conflict`: the value's `cas` met another token. */
  | { readonly _tag: "WriteEnded" | "Conflict" | "HeartbeatWritten" }
  | { readonly _tag: "StoreFailed"; readonly problem: Problem }
  /** A permit is free, a waiter has left, or time has passed. */
  | { readonly _tag: "Permit" | "WaiterLeft" | "Tick" }
  | { readonly _tag: "Ended"; readonly ending: Ending }

/** What a transition may read besides the state and the event. */
export interface Inputs {
  /** Unix time, and a clock that stops while the process is blocked or suspended. */
  readonly now: number
  readonly awake: number
  /** For how long a lookup may keep others waiting. */
  readonly lockFor: number
  /** The time on the callers' `Clock`, if the cache has a `retryAfter` and so records failures in the lease. */
  readonly failureTime: number | undefined
  /** The fingerprint that its callers have read, if the entry has tags or a version. */
  readonly fingerprint: number | undefined
  /** A unique id for a lease, which starts with the fingerprint. */
  newLeaseId(): string
  /** Whether the leader is still waiting, and whether any other caller is. */
  readonly hasLeader: boolean
  readonly hasFollowers: boolean
  /** Whether a lookup in this process waits for this flight, and whether its own lookup waits for another process. */
  readonly hasDependentLookup: boolean
  readonly waitsOnOtherProcess: boolean
  /** The sum of the delays between its polls. Unlike a clock, it leaves out the time in which the process was busy. */
  readonly polledFor: number
  /** Whether it has a waiter that earlier flights have starved. See `isStarved`. */
  readonly starved: boolean
  /** Whether it serves a call of `cache.refresh`, which runs the lookup even if the entry is fresh. */
  readonly isRefresh: boolean
}

/** An action that goes to the server. `commands.ts` has the commands for each, and the event that answers it. */
export type ServerAction =
  | { readonly _tag: "Acquire"; readonly lease: Lease; readonly over: Entry | undefined }
  | { readonly _tag: "Poll"; readonly after: number; readonly heartbeat: bigint | undefined }
  | { readonly _tag: "Elect" | "DeleteHeartbeat" | "Store"; readonly token: bigint }
  | { readonly _tag: "SetHeartbeat"; readonly token: bigint; readonly waitsOnOtherProcess: boolean }
  | { readonly _tag: "Reread" }
  | { readonly _tag: "Release"; readonly lease: Lease; readonly handle: LeaseHandle }

/** What a flight asks its driver to do. */
export type Action =
  | ServerAction
  /** Queue with each caller for a permit. */
  | { readonly _tag: "RequestPermit"; readonly newestFirst: boolean }
  /** Start the lookup with the permit, return the permit unused, or interrupt the lookup. */
  | { readonly _tag: "Start" | "ReturnPermit" | "Interrupt" }
  /** Give the lookup's outcome to every waiter, or only to the leader. */
  | { readonly _tag: "CompleteAll" | "CompleteLeader" }
  /** Have the waiters start over: from the entry that another lookup has stored, or without one from a new read. */
  | { readonly _tag: "RetryAll"; readonly entry?: Entry }
  /** `lockFor` has passed, so the followers stop waiting and start over. */
  | { readonly _tag: "DetachFollowers" }
  /** Answer the waiters that have a servable stale value, since another process is refreshing it. */
  | { readonly _tag: "ServeStale" }
  /** Invalidate the old value, since a `refresh` cannot store the new one. */
  | { readonly _tag: "InvalidateOld" }
  /** A lookup under this lease stored its value first. A `refresh` that began later looks up once more. */
  | { readonly _tag: "RetryRefresh"; readonly id: string }
  | { readonly _tag: "Log"; readonly problem: Problem }

/** The next state, and the actions to perform. */
export type Step = readonly [State, ...Array<Action>]

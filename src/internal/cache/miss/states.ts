/** The words of a flight: one key on its way from a miss to a stored value. `step.ts` holds the rules. */
import type { CachedValue, Entry, Lease } from "../entry/entry.js"
import type { Problem, ReadResult } from "../keyRequest.js"

/** The lease over which a lookup may store its result. */
export interface Claim {
  readonly name: string
  readonly token: bigint
  readonly cached: CachedValue | undefined
  /**
   * Others keep off while the lease is `trusted`, or while this flight has it `heartbeating`. A `nonOwner` looks up beside
   * whoever else does, and keeps nobody waiting.
   */
  readonly role: "trusted" | "heartbeating" | "nonOwner"
  readonly trustedUntil: number
}

/** What a flight has been through. */
export interface History {
  /** How often it has tried to take the lease. */
  readonly claims: number
  /** How many lookups it has waited for in vain, and the token of the last lease that it watched. */
  readonly waits: number
  readonly polledToken?: bigint
  /** How many leases of different names it has watched, and the last one's name. */
  readonly leases: number
  readonly lease?: string
  /** Whether it has no claim because a server could not be reached. */
  readonly inOutage?: boolean
  readonly hadDefect?: true
}

/** Where a flight stands. Without a claim the server is of no use, and nothing is stored. Times are in milliseconds. */
export type State =
  /** It has written its lease, and waits to hear whether that came first. */
  | { readonly _tag: "Claiming"; readonly history: History; readonly name: string }
  /** Another process has the lease. */
  | { readonly _tag: "Polling"; readonly history: History; readonly polls: number; readonly leasePolledFor: number }
  /** It waits for a place among a caller's `concurrency`. After `electAfter`, another process may have got there first. */
  | {
    readonly _tag: "Queued"
    readonly history: History
    readonly claim: Claim | undefined
    readonly electAfter: number
  }
  /** It has a place, and has asked for the lease's lock. */
  | { readonly _tag: "Electing"; readonly history: History; readonly claim: Claim }
  | {
    readonly _tag: "Running"
    readonly history: History
    readonly claim: Claim | undefined
    /** In time awake. */
    readonly overdueAt: number
    readonly heartbeatDue: number
    readonly interrupting: boolean
  }
  | { readonly _tag: "Storing"; readonly claim: Claim; readonly tries: number }
  | { readonly _tag: "Releasing" }
  | { readonly _tag: "Done" }

/** The state with that tag. */
export type StateOf<Tag extends State["_tag"]> = Extract<State, { readonly _tag: Tag }>

/** A read of the slot, and what the commands beside it found. */
export interface Read extends ReadResult {
  readonly _tag: "Read"
  /** Whether the write of the lease, or of the lock, came first. */
  readonly won?: boolean
  /** Whether the lease was not sent, since the old value makes it too large. The entry is then shown without that. */
  readonly isTooLarge?: boolean
  readonly heartbeat?: "absent" | "alive" | "blocked" | undefined
}

/** How a lookup has ended. An `unstorable` value cannot be stored, and `lookupMany` may leave a key out. */
export type Ending = "value" | "unstorable" | "failure" | "defect" | "interrupted" | "omitted"

/** What can happen to a flight. */
export type Event =
  | Read
  /** A write is over. The lease has `Conflict` if it has another token by now. */
  | { readonly _tag: "Written" | "Conflict" | "HeartbeatWritten" }
  | { readonly _tag: "StoreFailed"; readonly problem: Problem }
  /** A place is free, a caller has gone, or time has passed. */
  | { readonly _tag: "Permit" | "WaiterLeft" | "Tick" }
  | { readonly _tag: "Ended"; readonly ending: Ending }

/** What is so as an event comes. */
export interface Inputs {
  /** Unix time, and a time that stands still while the process is frozen. */
  readonly now: number
  readonly awake: number
  readonly lockFor: number
  /** The time on the callers' `Clock`, if the cache has a `retryAfter` and so notes its failures. */
  readonly failureTime: number | undefined
  /** What its callers have read as their stamp, if their entry needs one. */
  readonly fingerprint: number | undefined
  /** A name that no lease has had. It bears the stamp. */
  newLeaseName(): string
  /** Whether the lender still waits, whose services the lookup has, and whether any other caller does. */
  readonly hasLeader: boolean
  readonly hasFollowers: boolean
  /** Whether a lookup waits for this flight, and whether this flight's lookup waits for another process. */
  readonly blocksLookup: boolean
  readonly blocked: boolean
  /** The sum of the pauses between its polls. Unlike a clock, it leaves out the time in which the process was busy. */
  readonly polledFor: number
  /** Whether a caller has joined it that earlier flights have kept waiting for too long. */
  readonly starved: boolean
  /** Whether it is a `refresh`, which looks up whatever the slot holds. */
  readonly isRefresh: boolean
}

/** What a flight sends to the server. `commands.ts` has the commands, and the event that answers each. */
export type ServerAction =
  | { readonly _tag: "Acquire"; readonly lease: Lease; readonly over: Entry | undefined }
  | { readonly _tag: "Poll"; readonly after: number; readonly heartbeat: bigint | undefined }
  | { readonly _tag: "Elect" | "DeleteHeartbeat" | "Store"; readonly token: bigint }
  | { readonly _tag: "SetHeartbeat"; readonly token: bigint; readonly blocked: boolean }
  | { readonly _tag: "Reread" }
  | { readonly _tag: "Release"; readonly lease: Lease; readonly claim: Claim }

/** What a flight asks of its driver. */
export type Action =
  | ServerAction
  /** Ask the callers for a place. */
  | { readonly _tag: "RequestPermit"; readonly newestFirst: boolean }
  /** Use the place for the lookup, or pass it up. Interrupt the lookup. */
  | { readonly _tag: "Start" | "ReturnPermit" | "Interrupt" }
  /** Give the lookup's outcome to every caller, or to the lender alone. */
  | { readonly _tag: "CompleteAll" | "CompleteLeader" }
  /** Let the callers decide anew: on what another lookup has left in the slot, on a new read, or as `lockFor` has passed. */
  | { readonly _tag: "RetryAll"; readonly entry?: Entry }
  | { readonly _tag: "DetachFollowers" }
  /** Answer the callers that may have the old value, since another process refreshes it. */
  | { readonly _tag: "ServeStale" }
  /** Have the old value removed, since a `refresh` cannot store the new one. */
  | { readonly _tag: "InvalidateOld" }
  /** Another value has come first. A `refresh` that began under that lease, which is older, looks up once more. */
  | { readonly _tag: "RetryRefresh"; readonly name: string }
  | { readonly _tag: "Log"; readonly problem: Problem }

/** The next state, and what to do on the way there. */
export type Step = readonly [State, ...Array<Action>]

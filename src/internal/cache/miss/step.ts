/**
 * The lease protocol, as the transitions of a flight: one key on its way from a miss to a stored value. They use no
 * Effect or I/O, and know the world only through `Inputs`. docs/architecture.md has the diagram.
 */
import type { Entry } from "../entry/entry.js"
import type { ReadResult } from "../keyRequest.js"
import { isOutage, type Problem } from "../problem.js"
import type { Action, Ending, Event, History, Inputs, LeaseHandle, Read, State, StateOf, Step } from "./states.js"

/** For how many milliseconds a new lease needs no heartbeat, unless `lockFor` is shorter. */
const TRUST_PERIOD = 2000

const HEARTBEAT_INTERVAL = 500

/** After this many lost races for the lease, or this many fruitless waits for others, a flight runs its own lookup. */
const [MAX_ACQUIRE_ATTEMPTS, MAX_FAILED_ROUNDS] = [16, 8]

/** For how many milliseconds a caller keeps polling while writes replace one lease after another. */
const MAX_POLLING_UNDER_WRITES = 500

/** How often a `cas` of the value is repeated when the lease's token has changed but its id has not. */
const MAX_STORE_RETRIES = 2

const CONTENDED: Problem = { _tag: "Contended", message: "Its entry is gone or changed each time that it is claimed." }

const TAKEN_OVER: Problem = {
  _tag: "LockFor",
  message: "It waited for another process, which has ended, is past its lockFor, or has not got to the key."
}

const DONE: State = { _tag: "Done" }

/** The first step, from a caller's read. @param tries The earlier flights that left that caller without a value. */
export const initialStep = (read: ReadResult, tries: number, inputs: Inputs): Step =>
  onMiss(
    { acquireAttempts: tries, failedRounds: tries, leasesSeen: 0 },
    { _tag: "Read", entry: read.entry, readError: read.readError, heartbeat: "absent" },
    inputs
  )

/** The transition for an event. An event that means nothing in this state changes nothing. */
export const step = (state: State, event: Event, inputs: Inputs): Step => {
  switch (state._tag) {
    case "Acquiring":
      return event._tag === "Read" ? onAcquireRead(state, event, inputs) : [state]
    case "Polling":
      if (event._tag === "Read") return onRead(state.history, event, inputs, state)
      return hasWaiters(inputs) ? [state] : [DONE]
    case "Queued":
      if (event._tag === "Permit") return onPermit(state, inputs)
      return hasWaiters(inputs) ? [state] : release(state.handle, false, inputs)
    case "Electing":
      return event._tag === "Read" ? onElectionRead(state, event, inputs) : [state]
    case "Running":
      return whileRunning(state, event, inputs)
    case "Storing":
      return whileStoring(state, event, inputs)
    case "Releasing":
      return [event._tag === "WriteEnded" ? DONE : state]
    case "Done":
      return [state]
  }
}

/** Whether a read that was made after the flight's lookup began shows that no write has come since. */
export const isCurrent = (state: State, { entry }: ReadResult): boolean =>
  // A write or an invalidation would have replaced the lease.
  "handle" in state && state.handle !== undefined && state.handle.id === entry?.lease?.id

/**
 * Whether a caller that cannot use the running lookup's result waits for its end, and then joins the next flight. In an
 * outage nothing shows whether a write has come since a lookup began. So a key has one lookup running, and one queued.
 *
 * @param isGetMany Whether the caller's read reports a failed server as a miss. Any other read that works ends the
 * outage.
 */
export const mustAwaitNext = (state: State, { readError }: ReadResult, isGetMany: boolean): boolean =>
  state._tag === "Running"
  && (readError !== undefined || (state.handle === undefined && (isGetMany || !state.history.inOutage)))

/**
 * Whether writes are starving a reader, which should then stop waiting for other processes.
 *
 * @param invalidated How many of the leases that it has waited on were replaced by a write.
 */
export const isStarved = (invalidated: number, millis: number): boolean =>
  invalidated >= 2 && millis >= MAX_POLLING_UNDER_WRITES

const hasWaiters = (inputs: Inputs): boolean => inputs.hasLeader || inputs.hasFollowers

/**
 * Whether an earlier round has failed its callers. Its lookup then runs for as long as any of them waits, and the
 * newest becomes its leader, as the one with the most time left.
 */
const isRetry = (history: History): boolean => history.failedRounds > 0

const countFailedRound = (history: History): History => ({ ...history, failedRounds: history.failedRounds + 1 })

const prepend = (action: Action, [state, ...actions]: Step): Step => [state, action, ...actions]

const handleOn = ({ cached, lease, token }: Entry, role: LeaseHandle["role"]): LeaseHandle => ({
  id: lease!.id,
  token,
  cached,
  role,
  trustedUntil: lease!.trustedUntil
})

const isOwner = (handle: LeaseHandle | undefined): handle is LeaseHandle =>
  handle !== undefined && handle.role !== "nonOwner"

/** Handles one of the flight's own reads. If another process's lookup has ended, its entry may answer the waiters. */
const onRead = (history: History, read: Read, inputs: Inputs, polling?: StateOf<"Polling">): Step => {
  const { entry, readError } = read
  if (readError !== undefined) return onMiss(history, read, inputs, polling)
  // Only a new read of the generations can tell which fingerprint is current, or under which key the entry now is.
  if (entry?.isGeneration || (inputs.fingerprint !== undefined && entry?.fingerprint !== inputs.fingerprint)) {
    return [DONE, { _tag: "RetryAll" }]
  }
  return entry && hasResult(entry, inputs)
    ? [DONE, { _tag: "RetryAll", entry }]
    : onMiss(history, read, inputs, polling)
}

const hasResult = ({ cached, lease }: Entry, inputs: Inputs): boolean =>
  cached !== undefined && (lease === undefined || (lease.failure !== undefined && inputs.failureTime !== undefined))

/** Handles a read that found no usable value. */
const onMiss = (history: History, read: Read, inputs: Inputs, polling?: StateOf<"Polling">): Step => {
  if (!hasWaiters(inputs)) return [DONE]
  const problem = read.readError ?? (history.acquireAttempts >= MAX_ACQUIRE_ATTEMPTS ? CONTENDED : undefined)
  if (problem !== undefined) {
    return prepend({ _tag: "Log", problem }, queue({ ...history, inOutage: isOutage(problem) }, undefined, inputs))
  }
  if (!read.entry?.lease?.held) return acquire(history, read.entry, inputs)
  // A refresh waits for no other lookup, and replaces no lease, since it may yet fail.
  return inputs.isRefresh
    ? queue(history, handleOn(read.entry, "nonOwner"), inputs)
    : poll(history, read, inputs, polling)
}

/**
 * A released lease keeps its id, so that a lookup which began under it can still be stored. A refresh takes a new id.
 */
const acquire = (history: History, over: Entry | undefined, inputs: Inputs): Step => {
  const id = inputs.isRefresh || over?.lease === undefined ? inputs.newLeaseId() : over.lease.id
  const afterFailure = over?.lease?.afterFailure === true
  const lease = { id, held: true, afterFailure, trustedUntil: inputs.now + Math.min(TRUST_PERIOD, inputs.lockFor) }
  return [
    { _tag: "Acquiring", history: { ...history, acquireAttempts: history.acquireAttempts + 1 }, id },
    { _tag: "Acquire", lease, over }
  ]
}

const onAcquireRead = ({ id, history }: StateOf<"Acquiring">, read: Read, inputs: Inputs): Step => {
  if (read.mayHaveWon && read.readError === undefined && read.entry?.lease?.id === id) {
    const electAfter = inputs.now + Math.min(HEARTBEAT_INTERVAL, inputs.lockFor / 2)
    return queue(history, handleOn(read.entry, "owner"), inputs, electAfter)
  }
  if (!read.isTooLarge || !inputs.isRefresh) return onRead(history, read, inputs)
  // A refresh does without the lease rather than drop the stale value. The cas token alone detects a write.
  const handle: LeaseHandle = { id, token: read.entry!.token, cached: undefined, role: "nonOwner", trustedUntil: 0 }
  return queue(history, handle, inputs)
}

/** Waits for the lease's owner, with exponential backoff, unless it has gone or the wait has become too long. */
const poll = (history: History, read: Read, inputs: Inputs, polling?: StateOf<"Polling">): Step => {
  const entry = read.entry!
  const { afterFailure, id, trustedUntil } = entry.lease!
  const isNew = entry.token !== history.polledToken
  // Waiting out one failed lookup after another would take as long as there are processes.
  const waitLimitReached = isNew && history.failedRounds >= (afterFailure ? 1 : MAX_FAILED_ROUNDS)
  // Only a write gives a lease another id.
  const isNewLease = id !== history.lastLeaseId
  const starves = inputs.starved || (isNewLease && isStarved(history.leasesSeen, inputs.polledFor))
  // A lookup here waits for this key, and the owner's lookup waits for another process, which may be this one.
  const mayDeadlock = inputs.hasDependentLookup && read.heartbeat === "waiting"
  if (waitLimitReached || starves || mayDeadlock) return queue(history, handleOn(entry, "nonOwner"), inputs)

  const { polls, leasePolledFor } = isNew || polling === undefined ? { polls: 0, leasePolledFor: 0 } : polling
  // The time spent polling counts too, in case the owner's clock is ahead.
  const mayBeAbandoned = inputs.now >= trustedUntil || leasePolledFor >= TRUST_PERIOD
  // The owner seems gone. This flight will take the lease over, if it wins the election once it has a permit.
  if (mayBeAbandoned && read.heartbeat === "absent") return queue(history, handleOn(entry, "owner"), inputs)

  const after = Math.min(2 ** (polls + 1), 64)
  const next = isNew
    ? {
      ...countFailedRound(history),
      polledToken: entry.token,
      lastLeaseId: id,
      leasesSeen: history.leasesSeen + Number(isNewLease)
    }
    : history
  return [
    { _tag: "Polling", history: next, polls: polls + 1, leasePolledFor: leasePolledFor + after },
    ...polls === 0 ? [{ _tag: "ServeStale" } as const] : [],
    { _tag: "Poll", after, heartbeat: mayBeAbandoned || inputs.hasDependentLookup ? entry.token : undefined }
  ]
}

/** A queued flight renews no heartbeat, so a long queue costs nothing, and another process may take its keys over. */
const queue = (
  history: History,
  handle: LeaseHandle | undefined,
  inputs: Inputs,
  electAfter: number = -Infinity
): Step => {
  if (!hasWaiters(inputs)) return release(handle, false, inputs)
  if (handle?.role === "ownerWithHeartbeat") {
    const queued = queue(history, { ...handle, role: "owner" }, inputs)
    return prepend({ _tag: "DeleteHeartbeat", token: handle.token }, queued)
  }
  return [{ _tag: "Queued", history, handle, electAfter }, { _tag: "RequestPermit", newestFirst: isRetry(history) }]
}

const onPermit = ({ handle, history, electAfter }: StateOf<"Queued">, inputs: Inputs): Step =>
  isOwner(handle) && inputs.now >= electAfter
    ? [{ _tag: "Electing", history, handle }, { _tag: "Elect", token: handle.token }]
    : run(history, handle, electAfter, inputs)

const onElectionRead = ({ handle, history }: StateOf<"Electing">, read: Read, inputs: Inputs): Step => {
  if (!read.mayHaveWon || read.entry?.token !== handle.token) {
    return prepend({ _tag: "ReturnPermit" }, onRead(history, read, inputs))
  }
  if (!inputs.hasLeader) {
    return prepend({ _tag: "ReturnPermit" }, queue(history, { ...handle, role: "ownerWithHeartbeat" }, inputs))
  }
  const running = run(history, { ...handle, role: "ownerWithHeartbeat" }, inputs.now + HEARTBEAT_INTERVAL, inputs)
  return history.polledToken === handle.token ? prepend({ _tag: "Log", problem: TAKEN_OVER }, running) : running
}

const run = (history: History, handle: LeaseHandle | undefined, heartbeatDue: number, inputs: Inputs): Step => [
  { _tag: "Running", history, handle, overdueAt: inputs.awake + inputs.lockFor, heartbeatDue, interrupting: false },
  { _tag: "Start" }
]

const whileRunning = (state: StateOf<"Running">, event: Event, inputs: Inputs): Step => {
  switch (event._tag) {
    case "Ended":
      return onLookupEnd(state, event.ending, inputs)
    case "Tick":
      return inputs.awake < state.overdueAt ? renewHeartbeat(state, inputs) : onOverdue(state)
    case "HeartbeatWritten":
      return [{ ...state, heartbeatDue: inputs.now + HEARTBEAT_INTERVAL }]
    case "WaiterLeft": {
      const goesOn = isRetry(state.history) ? hasWaiters(inputs) : inputs.hasLeader
      return goesOn || state.interrupting ? [state] : [{ ...state, interrupting: true }, { _tag: "Interrupt" }]
    }
    default:
      return [state]
  }
}

/** After `lockFor` a lookup keeps running, but keeps nobody waiting. */
const onOverdue = (state: StateOf<"Running">): Step => {
  const { handle } = state
  const next = { ...state, handle: handle && { ...handle, role: "nonOwner" as const }, overdueAt: Infinity }
  return isOwner(handle)
    ? [next, { _tag: "DeleteHeartbeat", token: handle.token }, { _tag: "DetachFollowers" }]
    : [next, { _tag: "DetachFollowers" }]
}

const renewHeartbeat = (state: StateOf<"Running">, inputs: Inputs): Step => {
  const { heartbeatDue, handle } = state
  if (!isOwner(handle) || inputs.now < heartbeatDue) return [state]
  return [
    { ...state, handle: { ...handle, role: "ownerWithHeartbeat" }, heartbeatDue: Infinity },
    { _tag: "SetHeartbeat", token: handle.token, waitsOnOtherProcess: inputs.waitsOnOtherProcess }
  ]
}

const onLookupEnd = ({ heartbeatDue, handle, history }: StateOf<"Running">, ending: Ending, inputs: Inputs): Step => {
  switch (ending) {
    case "value":
      return prepend(
        { _tag: "CompleteAll" },
        handle === undefined ? invalidateIfRefresh([DONE], inputs) : store(handle, 1)
      )
    case "unstorable":
      return prepend({ _tag: "CompleteAll" }, invalidateIfRefresh(release(handle, true, inputs), inputs))
    case "omitted":
      return queue(history, handle, inputs, heartbeatDue)
    case "interrupted":
      return queue(countFailedRound(history), handle, inputs, heartbeatDue)
    case "failure":
    case "defect":
      // The lookup may have failed only because its leader's services have closed.
      if (inputs.hasFollowers && !inputs.hasLeader) {
        return queue(countFailedRound(history), handle, inputs, heartbeatDue)
      }
      // A defect may be specific to the leader. A second one goes to every waiter, or they would all try in turn.
      if (inputs.hasFollowers && ending === "defect" && !history.hadDefect) {
        const queued = queue({ ...countFailedRound(history), hadDefect: true }, handle, inputs, heartbeatDue)
        return prepend({ _tag: "CompleteLeader" }, queued)
      }
      return prepend({ _tag: "CompleteAll" }, fail(handle, ending === "defect", inputs))
  }
}

/**
 * With `retryAfter`, the released lease records the failure, so that every process serves the stale value for a while.
 * A non-owner records it too, unless it is a refresh.
 */
const fail = (handle: LeaseHandle | undefined, isDefect: boolean, inputs: Inputs): Step => {
  const at = inputs.failureTime
  if (at === undefined || handle?.cached === undefined || (inputs.isRefresh && !isOwner(handle))) {
    return release(handle, true, inputs)
  }
  const lease = { id: handle.id, held: false, afterFailure: true, trustedUntil: 0, failure: { at, isDefect } }
  return [{ _tag: "Releasing" }, { _tag: "Release", lease, handle }]
}

const store = (handle: LeaseHandle, tries: number): Step => [
  { _tag: "Storing", handle, tries },
  { _tag: "Store", token: handle.token }
]

const invalidateIfRefresh = (step: Step, inputs: Inputs): Step =>
  inputs.isRefresh ? prepend({ _tag: "InvalidateOld" }, step) : step

const whileStoring = (state: StateOf<"Storing">, event: Event, inputs: Inputs): Step => {
  switch (event._tag) {
    case "WriteEnded":
      return [DONE]
    case "Conflict":
      // The token also changes when the lease is released and acquired again, or the server moves it. Its id stays.
      return state.tries <= MAX_STORE_RETRIES ? [state, { _tag: "Reread" }] : [DONE]
    case "Read":
      if (isCurrent(state, event)) return store({ ...state.handle, token: event.entry!.token }, state.tries + 1)
      return inputs.isRefresh && event.entry?.cached !== undefined
        ? [DONE, { _tag: "RetryRefresh", id: state.handle.id }]
        : [DONE]
    case "StoreFailed":
      return prepend(
        { _tag: "Log", problem: event.problem },
        invalidateIfRefresh(isOutage(event.problem) ? [DONE] : release(state.handle, true, inputs), inputs)
      )
    default:
      return [state]
  }
}

/** A lease past `trustedUntil` with no heartbeat blocks nobody, and another process may have taken it over. */
const release = (handle: LeaseHandle | undefined, afterFailure: boolean, inputs: Inputs): Step => {
  if (!isOwner(handle) || (handle.role === "owner" && inputs.now >= handle.trustedUntil)) return [DONE]
  const lease = { id: handle.id, held: false, afterFailure, trustedUntil: 0 }
  return [{ _tag: "Releasing" }, { _tag: "Release", lease, handle }]
}

/** Every rule of a flight, with no Effect, clock or I/O. docs/architecture.md has the diagram. */
import type { Entry } from "../entry/entry.js"
import { isOutage, type Problem, type Seen } from "../keyRequest.js"
import type { Claim, Ending, Event, Facts, Order, Past, Read, State, StateOf, Step } from "./states.js"

/** For how long a new lease is trusted without its lock, unless `lockFor` is shorter. In milliseconds. */
const GRACE = 2000

/** The time between two renewals of a lock. */
const BEAT = 500

/** After so many lost races, or so many lookups of others that brought it nothing, a flight goes it alone. */
const [MAX_CLAIMS, MAX_WAITS] = [16, 8]

/** Writes that keep coming let no lookup be stored. A caller waits out a burst of them, polling for so long. */
const BURST = 500

const MAX_STORES = 2

const RESTLESS: Problem = { _tag: "Restless", message: "Its entry is gone or changed each time that it is claimed." }

const ABANDONED: Problem = {
  _tag: "LockFor",
  message: "It waited for another process, which has ended, is past its lockFor, or has not got to the key."
}

const DONE: State = { _tag: "Done" }

/** The first step, from what a caller has read. @param tries How many flights have brought that caller nothing. */
export const open = (seen: Seen, tries: number, facts: Facts): Step =>
  judge(
    { claims: tries, waits: tries, leases: 0 },
    { _tag: "Read", entry: seen.entry, trouble: seen.trouble, lock: "free" },
    facts
  )

/** What an event does to a flight. One that means nothing in this state changes nothing. */
export const step = (state: State, event: Event, facts: Facts): Step => {
  switch (state._tag) {
    case "Claiming":
      return event._tag === "Read" ? checkClaim(state, event, facts) : [state]
    case "Watching":
      if (event._tag === "Read") return review(state.past, event, facts, state)
      return isWanted(facts) ? [state] : [DONE]
    case "Queued":
      if (event._tag === "Turn") return takeTurn(state, facts)
      return isWanted(facts) ? [state] : release(state.claim, false, facts)
    case "Electing":
      return event._tag === "Read" ? countVotes(state, event, facts) : [state]
    case "Running":
      return whileRunning(state, event, facts)
    case "Storing":
      return whileStoring(state, event, facts)
    case "Releasing":
      return [event._tag === "Written" ? DONE : state]
    case "Done":
      return [state]
  }
}

/** Whether a caller that has read this after the flight's lookup began may still have its result. */
export const isCurrent = (state: State, { entry }: Seen): boolean =>
  // A write or an invalidation would have replaced the lease.
  "claim" in state && state.claim !== undefined && state.claim.name === entry?.lease?.name

/**
 * Whether a caller that may not have the running lookup's result waits for its end, and then shares the next. In an
 * outage nothing shows whether a write has come since it began. So a key has one lookup running, and one queued.
 *
 * @param isPartial Whether its read shows a failed server as a miss. Any other read that works shows an outage to be over.
 */
export const mustFollow = (state: State, { trouble }: Seen, isPartial: boolean): boolean =>
  state._tag === "Running"
  && (trouble !== undefined || (state.claim === undefined && (isPartial || !state.past.inOutage)))

/** Whether a caller should wait for no other process any more. @param lost The lookups that writes have ended. */
export const isStarved = (lost: number, millis: number): boolean => lost >= 2 && millis >= BURST

const isWanted = (facts: Facts): boolean => facts.lenderWaits || facts.othersWait

/** Such a lookup is started for callers who have already spent time, so it lives while any of them waits. */
const isTakeover = (past: Past): boolean => past.waits > 0

const inVain = (past: Past): Past => ({ ...past, waits: past.waits + 1 })

const first = (order: Order, [state, ...orders]: Step): Step => [state, order, ...orders]

const claimOn = ({ cached, lease, token }: Entry, hold: Claim["hold"]): Claim => ({
  name: lease!.name,
  token,
  cached,
  hold,
  trustedUntil: lease!.trustedUntil
})

const holds = (claim: Claim | undefined): claim is Claim => claim !== undefined && claim.hold !== "guest"

/** Goes on from a read of the flight's own. If another lookup has ended, that may answer the callers. */
const review = (past: Past, read: Read, facts: Facts, watching?: StateOf<"Watching">): Step => {
  const { entry, trouble } = read
  if (trouble !== undefined) return judge(past, read, facts, watching)
  // Only a new read of the words can tell whether its stamp still holds, or where the entry is by now.
  if (entry?.isWord || (facts.stamp !== undefined && entry?.stamp !== facts.stamp)) return [DONE, { _tag: "Show" }]
  return entry && hasEnded(entry, facts) ? [DONE, { _tag: "Show", entry }] : judge(past, read, facts, watching)
}

const hasEnded = ({ cached, lease }: Entry, facts: Facts): boolean =>
  cached !== undefined && (lease === undefined || (lease.failure !== undefined && facts.failureTime !== undefined))

/** Goes on from a slot that has no value of use. */
const judge = (past: Past, read: Read, facts: Facts, watching?: StateOf<"Watching">): Step => {
  if (!isWanted(facts)) return [DONE]
  const problem = read.trouble ?? (past.claims >= MAX_CLAIMS ? RESTLESS : undefined)
  if (problem !== undefined) {
    return first({ _tag: "Log", problem }, queue({ ...past, inOutage: isOutage(problem) }, undefined, facts))
  }
  if (!read.entry?.lease?.held) return take(past, read.entry, facts)
  // A refresh waits for no lookup, and pushes none out, since it may yet fail.
  return facts.forced ? queue(past, claimOn(read.entry, "guest"), facts) : watch(past, read, facts, watching)
}

/** A lease that was given up keeps its name, so that a lookup which began under it can still be stored. Not so for a refresh. */
const take = (past: Past, over: Entry | undefined, facts: Facts): Step => {
  const name = facts.forced || over?.lease === undefined ? facts.newName() : over.lease.name
  const afterFailure = over?.lease?.afterFailure === true
  const lease = { name, held: true, afterFailure, trustedUntil: facts.now + Math.min(GRACE, facts.lockFor) }
  return [{ _tag: "Claiming", past: { ...past, claims: past.claims + 1 }, name }, { _tag: "Take", lease, over }]
}

const checkClaim = ({ name, past }: StateOf<"Claiming">, read: Read, facts: Facts): Step => {
  if (read.won && read.trouble === undefined && read.entry?.lease?.name === name) {
    return queue(past, claimOn(read.entry, "trusted"), facts, facts.now + Math.min(BEAT, facts.lockFor / 2))
  }
  if (!read.isTooLarge || !facts.forced) return review(past, read, facts)
  // A refresh would rather do without the lease than without the old value. The token alone shows a write.
  return queue(past, { name, token: read.entry!.token, cached: undefined, hold: "guest", trustedUntil: 0 }, facts)
}

/** Waits for the holder of a lease, for as long as that is of use. */
const watch = (past: Past, read: Read, facts: Facts, watching?: StateOf<"Watching">): Step => {
  const entry = read.entry!
  const { afterFailure, name, trustedUntil } = entry.lease!
  const isNew = entry.token !== past.watched
  // Queueing up behind one failure after another would take as long as there are processes.
  const isFedUp = isNew && past.waits >= (afterFailure ? 1 : MAX_WAITS)
  // Only a write gives a lease another name.
  const isRenamed = name !== past.lease
  const starves = facts.starved || (isRenamed && isStarved(past.leases, facts.polledFor))
  // A lookup here waits for this key, and the holder's waits for another process. They may be waiting for each other.
  const mayBeCycle = facts.needed && read.lock === "blocked"
  if (isFedUp || starves || mayBeCycle) return queue(past, claimOn(entry, "guest"), facts)

  const { polls, watchedFor } = isNew || watching === undefined ? { polls: 0, watchedFor: 0 } : watching
  // The time that it has watched counts too, in case the holder's clock is ahead.
  const isInDoubt = facts.now >= trustedUntil || watchedFor >= GRACE
  if (isInDoubt && read.lock === "free") return queue(past, claimOn(entry, "trusted"), facts)

  const after = Math.min(2 ** (polls + 1), 64)
  const next = isNew
    ? { ...inVain(past), watched: entry.token, lease: name, leases: past.leases + Number(isRenamed) }
    : past
  return [
    { _tag: "Watching", past: next, polls: polls + 1, watchedFor: watchedFor + after },
    ...polls === 0 ? [{ _tag: "ServeStale" } as const] : [],
    { _tag: "Poll", after, lock: isInDoubt || facts.needed ? entry.token : undefined }
  ]
}

/** A queued flight renews no lock. So a long queue costs nothing, and another process may take keys from it. */
const queue = (past: Past, claim: Claim | undefined, facts: Facts, sureUntil: number = -Infinity): Step => {
  if (!isWanted(facts)) return release(claim, false, facts)
  if (claim?.hold === "locked") {
    return first({ _tag: "Unlock", token: claim.token }, queue(past, { ...claim, hold: "trusted" }, facts))
  }
  return [{ _tag: "Queued", past, claim, sureUntil }, { _tag: "Queue", newestFirst: isTakeover(past) }]
}

const takeTurn = ({ claim, past, sureUntil }: StateOf<"Queued">, facts: Facts): Step =>
  holds(claim) && facts.now >= sureUntil
    ? [{ _tag: "Electing", past, claim }, { _tag: "Elect", token: claim.token }]
    : run(past, claim, sureUntil, facts)

const countVotes = ({ claim, past }: StateOf<"Electing">, read: Read, facts: Facts): Step => {
  if (!read.won || read.entry?.token !== claim.token) return first({ _tag: "Pass" }, review(past, read, facts))
  if (!facts.lenderWaits) return first({ _tag: "Pass" }, queue(past, { ...claim, hold: "locked" }, facts))
  const running = run(past, { ...claim, hold: "locked" }, facts.now + BEAT, facts)
  return past.watched === claim.token ? first({ _tag: "Log", problem: ABANDONED }, running) : running
}

const run = (past: Past, claim: Claim | undefined, beatAt: number, facts: Facts): Step => [
  { _tag: "Running", past, claim, overdueAt: facts.awake + facts.lockFor, beatAt, stopping: false },
  { _tag: "Start" }
]

const whileRunning = (state: StateOf<"Running">, event: Event, facts: Facts): Step => {
  switch (event._tag) {
    case "Ended":
      return land(state, event.ending, facts)
    case "Tick":
      return facts.awake < state.overdueAt ? beat(state, facts) : letGo(state)
    case "Beaten":
      return [{ ...state, beatAt: facts.now + BEAT }]
    case "Left": {
      const goesOn = isTakeover(state.past) ? isWanted(facts) : facts.lenderWaits
      return goesOn || state.stopping ? [state] : [{ ...state, stopping: true }, { _tag: "Stop" }]
    }
    default:
      return [state]
  }
}

/** After `lockFor` a lookup goes on, but keeps nobody waiting. */
const letGo = (state: StateOf<"Running">): Step => {
  const { claim } = state
  const next = { ...state, claim: claim && { ...claim, hold: "guest" as const }, overdueAt: Infinity }
  return holds(claim)
    ? [next, { _tag: "Unlock", token: claim.token }, { _tag: "Dismiss" }]
    : [next, { _tag: "Dismiss" }]
}

/** A slow lookup shows that it is alive. */
const beat = (state: StateOf<"Running">, facts: Facts): Step => {
  const { beatAt, claim } = state
  if (!holds(claim) || facts.now < beatAt) return [state]
  return [
    { ...state, claim: { ...claim, hold: "locked" }, beatAt: Infinity },
    { _tag: "Beat", token: claim.token, blocked: facts.blocked }
  ]
}

const land = ({ beatAt, claim, past }: StateOf<"Running">, ending: Ending, facts: Facts): Step => {
  switch (ending) {
    case "value":
      return first({ _tag: "Share" }, claim === undefined ? unstored([DONE], facts) : store(claim, 1))
    case "unfit":
      return first({ _tag: "Share" }, unstored(release(claim, true, facts), facts))
    case "leftOut":
      return queue(past, claim, facts, beatAt)
    case "interrupted":
      return queue(inVain(past), claim, facts, beatAt)
    case "failure":
    case "death":
      // It may have failed only because its lender's services have closed.
      if (facts.othersWait && !facts.lenderWaits) return queue(inVain(past), claim, facts, beatAt)
      // A defect may be the lender's alone. A second one goes to everybody, or they would all queue up.
      if (facts.othersWait && ending === "death" && !past.died) {
        return first({ _tag: "Blame" }, queue({ ...inVain(past), died: true }, claim, facts, beatAt))
      }
      return first({ _tag: "Share" }, fail(claim, ending === "death", facts))
  }
}

/** With `retryAfter`, the lease tells every process to serve its old value for now. So does a guest, unless it is a refresh. */
const fail = (claim: Claim | undefined, isDefect: boolean, facts: Facts): Step => {
  const at = facts.failureTime
  if (at === undefined || claim?.cached === undefined || (facts.forced && !holds(claim))) {
    return release(claim, true, facts)
  }
  const lease = { name: claim.name, held: false, afterFailure: true, trustedUntil: 0, failure: { at, isDefect } }
  return [{ _tag: "Releasing" }, { _tag: "Release", lease, claim }]
}

const store = (claim: Claim, tries: number): Step => [
  { _tag: "Storing", claim, tries },
  { _tag: "Store", token: claim.token }
]

const unstored = (step: Step, facts: Facts): Step => facts.forced ? first({ _tag: "Drop" }, step) : step

const whileStoring = (state: StateOf<"Storing">, event: Event, facts: Facts): Step => {
  switch (event._tag) {
    case "Written":
      return [DONE]
    case "Moved":
      // A lease keeps its name when it is given up and taken again, or when the server moves it.
      return state.tries <= MAX_STORES ? [state, { _tag: "Reread" }] : [DONE]
    case "Read":
      if (isCurrent(state, event)) return store({ ...state.claim, token: event.entry!.token }, state.tries + 1)
      return facts.forced && event.entry?.cached !== undefined
        ? [DONE, { _tag: "Redo", name: state.claim.name }]
        : [DONE]
    case "Refused":
      return first(
        { _tag: "Log", problem: event.problem },
        unstored(isOutage(event.problem) ? [DONE] : release(state.claim, true, facts), facts)
      )
    default:
      return [state]
  }
}

/** A lease that is neither locked nor trusted holds nobody up, and another process may be working under it. */
const release = (claim: Claim | undefined, afterFailure: boolean, facts: Facts): Step => {
  if (!holds(claim) || (claim.hold === "trusted" && facts.now >= claim.trustedUntil)) return [DONE]
  const lease = { name: claim.name, held: false, afterFailure, trustedUntil: 0 }
  return [{ _tag: "Releasing" }, { _tag: "Release", lease, claim }]
}

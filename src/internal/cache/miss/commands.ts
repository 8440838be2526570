/** Translates a flight's server actions into memcached commands, and their outcomes into the flight's next event. */
import * as Duration from "effect/Duration"
import type { Command } from "../../../Command.js"
import { type Extras, INTERNAL, VIEW } from "../../command/extras.js"
import { errorOf, type Outcome } from "../../command/result.js"
import { nowIn } from "../../effect/core.js"
import type { CapturedContext } from "../../effect/fibers.js"
import { isConditionFailed, isTooLarge } from "../../service/errorKinds.js"
import { foundIn } from "../../service/view.js"
import { type CachedValue, type Entry, type Lease, serializeLease } from "../entry/entry.js"
import { heartbeatKeyOf } from "../entry/itemKeys.js"
import { compareAndSet, type Storable, withFingerprint } from "../entry/storable.js"
import { missingTokenError } from "../keyRequest.js"
import type { Settings } from "../settings.js"
import type { Event, Read, ServerAction } from "./states.js"

/** In milliseconds. A lookup that outlasts its lease is not stored. */
export const LEASE_TTL: number = 600_000

/** How long a heartbeat outlives a process that has died. */
const HEARTBEAT_TTL = Duration.seconds(3)

/** The value of a heartbeat whose lookup is itself waiting for another process. */
const WAITING = "blocked"

/** What the commands need to know of a flight. */
export interface FlightData {
  readonly entryKey: string
  /** Its `Clock` decides whether a stale value is still worth keeping. */
  readonly captured: CapturedContext
  readonly storable: Storable | undefined
  readonly fingerprint: number | undefined
}

type EntrySettings = Pick<Settings<unknown, unknown, unknown>, "keepFor" | "view">

/** A lease embeds the value that it replaces while that may be served stale, whichever codec has written it. */
const leaseOver = (
  stale: CachedValue | undefined,
  lease: Lease,
  { captured }: FlightData,
  { keepFor }: EntrySettings
): Storable => {
  const left = stale === undefined ? 0 : stale.freshUntil + keepFor - nowIn(captured)
  return { bytes: serializeLease(lease, left > 0 ? stale : undefined), lifetime: Math.max(LEASE_TTL, left) }
}

/** The group key keeps a heartbeat on its entry's server. */
const heartbeatAt = (entryKey: string, token: bigint) => ({
  key: heartbeatKeyOf(entryKey, token),
  groupKey: entryKey,
  [INTERNAL]: true
})

/** The commands for an action: one, or two of which the second reads the entry. */
export const commandsFor = (
  action: ServerAction,
  flight: FlightData,
  settings: EntrySettings
): Array<Command & Extras> => {
  const { entryKey } = flight
  const read: Command & Extras = { _tag: "Gets", key: entryKey, [INTERNAL]: true, [VIEW]: settings.view }
  switch (action._tag) {
    case "Acquire":
      return [
        compareAndSet(entryKey, leaseOver(action.over?.cached, action.lease, flight, settings), action.over?.token),
        read
      ]
    case "Poll":
      return action.heartbeat === undefined
        ? [read]
        : [{ _tag: "Get", ...heartbeatAt(entryKey, action.heartbeat) }, read]
    case "Elect":
      return [{ _tag: "Add", ...heartbeatAt(entryKey, action.token), value: "", ttl: HEARTBEAT_TTL }, read]
    case "SetHeartbeat": {
      const value = action.waitsOnOtherProcess ? WAITING : ""
      return [{ _tag: "Set", ...heartbeatAt(entryKey, action.token), value, ttl: HEARTBEAT_TTL }]
    }
    case "DeleteHeartbeat":
      return [{ _tag: "Delete", ...heartbeatAt(entryKey, action.token) }]
    case "Store":
      return [compareAndSet(entryKey, withFingerprint(flight.storable!, flight.fingerprint), action.token)]
    case "Reread":
      return [read]
    case "Release":
      return [
        compareAndSet(entryKey, leaseOver(action.handle.cached, action.lease, flight, settings), action.handle.token)
      ]
  }
}

/** The event that answers an action, from the outcomes of its first and last command. */
export const eventFor = (action: ServerAction, first: Outcome, last: Outcome): Event => {
  const problem = errorOf(first)
  switch (action._tag) {
    case "Acquire":
      // An interceptor may send the write twice, and report the second as lost. A new lease's id shows who won.
      if (problem === undefined || isConditionFailed(problem)) {
        return readOf(last, !problem || action.over?.lease === undefined)
      }
      // The stale value may make the lease too large. The flight then goes on without that value.
      return action.over?.cached !== undefined && isTooLarge(problem)
        ? { _tag: "Read", entry: { ...action.over, cached: undefined }, readError: undefined, isTooLarge: true }
        : { _tag: "Read", entry: undefined, readError: problem }
    case "Poll":
      return readOf(last, false, action.heartbeat === undefined ? undefined : heartbeatIn(first))
    case "Elect":
      // A server that cannot store heartbeats must not keep every process waiting.
      return readOf(last, problem?._tag !== "NotStored")
    case "Reread":
      return readOf(last, false)
    case "Store":
      if (problem !== undefined && !isConditionFailed(problem)) return { _tag: "StoreFailed", problem }
      return { _tag: problem?._tag === "Exists" ? "Conflict" : "WriteEnded" }
    case "Release":
      return { _tag: "WriteEnded" }
    case "SetHeartbeat":
    case "DeleteHeartbeat":
      return { _tag: "HeartbeatWritten" }
  }
}

const readOf = (outcome: Outcome, mayHaveWon: boolean, heartbeat?: Read["heartbeat"]): Read => {
  const entry = foundIn<Entry>(outcome)
  return { _tag: "Read", entry, readError: errorOf(outcome) ?? missingTokenError(entry), mayHaveWon, heartbeat }
}

const heartbeatIn = (outcome: Outcome): Read["heartbeat"] => {
  const text = foundIn<string>(outcome)
  return text === undefined ? "absent" : text === WAITING ? "waiting" : "alive"
}

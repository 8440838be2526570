/** The commands with which a cache keeps its entries, and what their outcomes mean to a flight. */
import * as Duration from "effect/Duration"
import type { Command, Set } from "../../../Command.js"
import { CACHE_ENTRY } from "../../codec/flags.js"
import { type Extras, INTERNAL, VIEW } from "../../command/extras.js"
import { errorOf, type Outcome } from "../../command/result.js"
import { nowIn } from "../../effect/core.js"
import type { CapturedContext } from "../../effect/fibers.js"
import { isConditionFailed, isTooLarge } from "../../service/errorKinds.js"
import { foundIn } from "../../service/view.js"
import { type CachedValue, type Entry, fingerprinted, heartbeatKeyOf, type Lease, writeLease } from "../entry/entry.js"
import { missingTokenError } from "../keyRequest.js"
import type { Settings } from "../settings.js"
import type { Event, Read, ServerAction } from "./states.js"

/** A lookup that takes longer than this is not stored. In milliseconds, as all times here. */
export const LEASE_TTL: number = 600_000

/** How long a lock outlives a holder that has died. */
const HEARTBEAT_TTL = Duration.seconds(3)

/** The server's clock moves in whole seconds, so it may drop an item up to one early. */
const SLACK = 1000

/** What a lock says while its holder is itself waiting for another process. */
const BLOCKED = "blocked"

/** An entry's bytes, and for how long they are of use. */
export interface Storable {
  readonly bytes: Uint8Array
  readonly lifetime: number
}

/** What a request is about. */
export interface Subject {
  readonly entryKey: string
  /** Its clock says whether an old value is still of use. */
  readonly captured: CapturedContext
  readonly storable: Storable | undefined
  readonly fingerprint: number | undefined
}

type Rules = Pick<Settings<unknown, unknown, unknown>, "keepFor" | "view">

/** A value as it is stored under that stamp. */
export const withFingerprint = ({ bytes, lifetime }: Storable, fingerprint: number | undefined): Storable => ({
  bytes: fingerprinted(bytes, fingerprint),
  lifetime
})

/** Stores an entry over whatever is there. */
export const overwrite = (key: string, { bytes, lifetime }: Storable): Set => ({
  _tag: "Set",
  key,
  value: bytes,
  flags: CACHE_ENTRY,
  ttl: Duration.millis(lifetime + SLACK)
})

/** Stores an entry: over the one with that token, or without a token where there is none. */
const put = (key: string, { bytes: value, lifetime }: Storable, token: bigint | undefined): Command & Extras => {
  const ttl = Duration.millis(lifetime + SLACK)
  return token === undefined
    ? { _tag: "Add", key, value, flags: CACHE_ENTRY, ttl, [INTERNAL]: true }
    : { _tag: "Cas", key, value, flags: CACHE_ENTRY, ttl, token, [INTERNAL]: true }
}

/** A lease carries the value that it replaces for as long as that is of use, to a cache with another codec too. */
const leaseOver = (old: CachedValue | undefined, lease: Lease, { captured }: Subject, { keepFor }: Rules): Storable => {
  const left = old === undefined ? 0 : old.freshUntil + keepFor - nowIn(captured)
  return { bytes: writeLease(lease, left > 0 ? old : undefined), lifetime: Math.max(LEASE_TTL, left) }
}

const read = (key: string, { view }: Rules): Command & Extras => ({ _tag: "Gets", key, [INTERNAL]: true, [VIEW]: view })

/** A lock lives on its entry's server. */
const heartbeatAt = (entryKey: string, token: bigint) => ({
  key: heartbeatKeyOf(entryKey, token),
  groupKey: entryKey,
  [INTERNAL]: true
})

/** The commands for a request: one, or two of which the second reads the slot. */
export const commandsFor = (action: ServerAction, subject: Subject, rules: Rules): Array<Command & Extras> => {
  const { entryKey } = subject
  switch (action._tag) {
    case "Acquire":
      return [
        put(entryKey, leaseOver(action.over?.cached, action.lease, subject, rules), action.over?.token),
        read(entryKey, rules)
      ]
    case "Poll":
      return action.heartbeat === undefined
        ? [read(entryKey, rules)]
        : [{ _tag: "Get", ...heartbeatAt(entryKey, action.heartbeat) }, read(entryKey, rules)]
    case "Elect":
      return [
        { _tag: "Add", ...heartbeatAt(entryKey, action.token), value: "", ttl: HEARTBEAT_TTL },
        read(entryKey, rules)
      ]
    case "SetHeartbeat":
      return [{
        _tag: "Set",
        ...heartbeatAt(entryKey, action.token),
        value: action.blocked ? BLOCKED : "",
        ttl: HEARTBEAT_TTL
      }]
    case "DeleteHeartbeat":
      return [{ _tag: "Delete", ...heartbeatAt(entryKey, action.token) }]
    case "Store":
      return [put(entryKey, withFingerprint(subject.storable!, subject.fingerprint), action.token)]
    case "Reread":
      return [read(entryKey, rules)]
    case "Release":
      return [put(entryKey, leaseOver(action.claim.cached, action.lease, subject, rules), action.claim.token)]
  }
}

/** What the outcomes of a request's first and last command amount to. */
export const eventFor = (action: ServerAction, first: Outcome, last: Outcome): Event => {
  const problem = errorOf(first)
  switch (action._tag) {
    case "Acquire":
      // A new name shows by itself whose lease it is, even if an interceptor has sent the write twice.
      if (problem === undefined || isConditionFailed(problem)) {
        return readOf(last, !problem || action.over?.lease === undefined)
      }
      // The old value may be too large to go into a lease, which then does without it.
      return action.over?.cached !== undefined && isTooLarge(problem)
        ? { _tag: "Read", entry: { ...action.over, cached: undefined }, readError: undefined, isTooLarge: true }
        : { _tag: "Read", entry: undefined, readError: problem }
    case "Poll":
      return readOf(last, false, action.heartbeat === undefined ? undefined : heartbeatIn(first))
    case "Elect":
      // A server that can store no lock must not keep everybody waiting.
      return readOf(last, problem?._tag !== "NotStored")
    case "Reread":
      return readOf(last, false)
    case "Store":
      if (problem !== undefined && !isConditionFailed(problem)) return { _tag: "StoreFailed", problem }
      return { _tag: problem?._tag === "Exists" ? "Conflict" : "Written" }
    case "Release":
      return { _tag: "Written" }
    case "SetHeartbeat":
    case "DeleteHeartbeat":
      return { _tag: "HeartbeatWritten" }
  }
}

const readOf = (outcome: Outcome, won: boolean, heartbeat?: Read["heartbeat"]): Read => {
  const entry = foundIn<Entry>(outcome)
  return { _tag: "Read", entry, readError: errorOf(outcome) ?? missingTokenError(entry), won, heartbeat }
}

const heartbeatIn = (outcome: Outcome): Read["heartbeat"] => {
  const text = foundIn<string>(outcome)
  return text === undefined ? "absent" : text === BLOCKED ? "blocked" : "alive"
}

/** How a flight comes by the right to look its key up. Each step is one round trip for all the flights of a job. */
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { MemcachedError } from "../../MemcachedError.js"
import { errorOf } from "../command/result.js"
import { nowIn } from "../effect/core.js"
import type { AnyFiber } from "../effect/fibers.js"
import { unixNow } from "../engine/clock.js"
import { isTooLarge, isUnmet } from "../service/refusals.js"
import { atLock, BLOCKED, putLease, putLock } from "./commands.js"
import { type Lease, newOwner } from "./entry.js"
import type { AnyFlight, Claim, Flight } from "./flight.js"
import { anyParked } from "./flights.js"
import type { Round } from "./round.js"
import type { Settings } from "./settings.js"
import type { Problem } from "./want.js"

/** How long a new lease is trusted without its lock, in milliseconds. The lock comes after a quarter of that. */
const GRACE = 2000

/** After so many lost races, or so many lookups of others that brought it nothing, a caller goes it alone. */
const [MAX_CLAIMS, MAX_WAITS] = [16, 8]

const RESTLESS: Problem = { _tag: "Restless", message: "Its entry is gone or changed each time that it is claimed." }

type Standing = AnyFlight["standing"]

/** Takes leases, and waits for those of others. */
export class Claimer<K, A, E> {
  constructor(private readonly settings: Settings<K, A, E>) {}

  /** Judges a flight by what its caller has last read. @param stepped Whether that was read by a step. */
  judge(flight: Flight<K, A, E>, stepped: boolean): Standing {
    const { want } = flight
    if (want.claims >= MAX_CLAIMS) want.trouble ??= RESTLESS
    if (want.trouble !== undefined || flight.claim !== undefined) return "ready"
    const { cached, lease, token = 0n } = want.entry ?? {}
    if (lease?.held !== true) {
      flight.stage = "claiming"
      return stepped && lease === undefined && cached !== undefined ? "again" : "step"
    }
    if (lease.owner === flight.owner) return this.grant(flight, { owner: lease.owner, token, role: "own" })
    if (stepped && want.old?.servable) return "again"
    if (lease.owner !== want.watched) {
      // Queueing up behind one failure after another would take as long as there are processes.
      const impatient = want.waits >= (lease.afterFailure ? 1 : MAX_WAITS)
      if (impatient) return this.grant(flight, { owner: lease.owner, token, role: "impatient" })
      want.watched = lease.owner
      want.watchedFor = 0
      want.waits++
    }
    flight.stage = "polling"
    return "step"
  }

  /** Adds the flight's next step to a round. */
  step(flight: Flight<K, A, E>, round: Round, fiber: AnyFiber): void {
    if (flight.stage === "polling") this.poll(flight, round)
    else this.take(flight, round, fiber)
  }

  /** The first release takes a lease's new token for a new miss. So where it is about, the token's lock decides. */
  defend(flight: Flight<K, A, E>, round: Round, onLost: () => void): void {
    const { claim, contested, want } = flight
    flight.contested = false
    if (!contested || claim?.role !== "own") return
    round.add(putLock("Add", want.slot, claim.token), (outcome) => errorOf(outcome)?._tag === "NotStored" && onLost())
  }

  private grant(flight: Flight<K, A, E>, claim: Claim): Standing {
    flight.claim = claim
    return "ready"
  }

  private take(flight: Flight<K, A, E>, round: Round, fiber: AnyFiber): void {
    const { want } = flight
    const { entry, slot } = want
    const { keepFor, lockFor } = this.settings
    const lease: Lease = {
      owner: flight.owner ??= newOwner(),
      held: true,
      afterFailure: entry?.lease?.afterFailure === true,
      trustedUntil: unixNow() + Math.min(GRACE, lockFor)
    }
    const cached = entry?.cached
    const old = cached !== undefined && want.flaw === undefined && nowIn(fiber) < cached.freshUntil + keepFor
      ? cached
      : undefined
    want.claims++
    if (entry !== undefined && entry.lease === undefined) {
      round.add(
        putLock("Add", slot, entry.token),
        (outcome) => flight.contested = errorOf(outcome)?._tag === "NotStored"
      )
    }
    let refusal: MemcachedError | undefined
    round.add(putLease(slot, lease, old, keepFor, entry?.token), (outcome) => refusal = errorOf(outcome))
    round.read(slot, (outcome) => {
      if (refusal === undefined || isUnmet(refusal)) return want.read(outcome)
      // The old value may be too large to go into a lease, which then does without it.
      if (old !== undefined && isTooLarge(refusal)) want.see({ ...entry!, cached: undefined })
      else want.trouble = refusal
    })
  }

  private poll(flight: Flight<K, A, E>, round: Round): void {
    const { want } = flight
    const { lease, token } = want.entry!
    let role: Claim["role"] | undefined
    if (unixNow() >= lease!.trustedUntil || want.watchedFor >= GRACE) {
      round.add(
        putLock("Add", want.slot, token),
        (outcome) => role = errorOf(outcome) === undefined ? "elected" : undefined
      )
    }
    // If others wait for this caller, and the owner waits for someone too, they may be waiting for each other.
    if (flight.needed > 0 || anyParked()) {
      round.add(atLock("Get", want.slot, token), (outcome) => {
        if (Exit.isSuccess(outcome) && Option.getOrNull(outcome.value as Option.Option<string>) === BLOCKED) {
          role ??= "impatient"
        }
      })
    }
    round.read(want.slot, (outcome) => {
      want.read(outcome)
      if (role !== undefined && want.entry?.token === token) this.grant(flight, { owner: lease!.owner, token, role })
    })
  }
}

/** How flights end on the server: each stores its value over its lease, or gives the lease up. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { errorOf } from "../command/result.js"
import { catchAll } from "../effect/core.js"
import { allNow, andNow, isReady } from "../effect/eager.js"
import { isUnmet } from "../service/refusals.js"
import { atLock, BLOCKED, put, putLease, putLock } from "./commands.js"
import { type Entry, writeValue } from "./entry.js"
import type { Flight } from "./flight.js"
import { isOutage, type Reports } from "./reports.js"
import type { Round } from "./round.js"
import type { Settings } from "./settings.js"
import type { Problem } from "./want.js"

/** Writes what became of flights. */
export class Settler<K, A, E> {
  constructor(
    private readonly newRound: () => Round,
    private readonly settings: Settings<K, A, E>,
    private readonly reports: Reports
  ) {}

  /** One round trip, unless a write is refused. It never fails: what cannot be stored is logged. */
  settle(flights: ReadonlyArray<Flight<K, A, E>>, then: () => void = () => {}): Effect.Effect<void> {
    for (const flight of flights) flight.storing = true
    return andNow(
      allNow(flights.map((flight) => this.encode(flight))),
      (values) => this.write(flights.map((flight, i) => new Ending(flight, values[i], flight.claim?.token)), 3, then)
    )
  }

  /** The entry for a flight's value, if it has one that it may store. */
  private encode(flight: Flight<K, A, E>): Effect.Effect<Uint8Array | undefined> {
    const { claim, outcome, unfit } = flight
    if (claim === undefined || outcome === undefined || Exit.isFailure(outcome)) return Effect.succeed(undefined)
    const refuse = (problem: Problem) =>
      Effect.as(this.reports.problem(flight.unfit = problem, flight.want.slot), undefined)
    if (unfit !== undefined) return refuse(unfit)
    const entry = andNow(
      this.settings.inside.write(outcome.value),
      (encoded) => Effect.succeed(writeValue(encoded, flight.freshUntil))
    )
    return isReady(entry)
      ? entry as Effect.Effect<Uint8Array, unknown> as Effect.Effect<Uint8Array>
      : catchAll(entry, refuse)
  }

  private write(endings: ReadonlyArray<Ending<K, A, E>>, tries: number, then: () => void): Effect.Effect<void> {
    const round = this.newRound()
    const again: Array<Ending<K, A, E>> = []
    const logs: Array<Effect.Effect<void>> = []
    for (const ending of endings) {
      const { flight, token, value } = ending
      const { claim, want } = flight
      const owner = claim?.owner ?? flight.owner
      if (owner === undefined || want.entry?.token === 0n) continue
      if (token === undefined) {
        round.read(want.slot, (outcome) => {
          const entry = Exit.isSuccess(outcome)
            ? Option.getOrUndefined(outcome.value as Option.Option<Entry>)
            : undefined
          if (entry?.lease?.held && entry.lease.owner === owner) {
            again.push(new Ending(flight, value, (want.entry = entry).token))
          }
        })
      } else if (value !== undefined) {
        const life = flight.freshUntil - flight.landedAt + this.settings.keepFor
        round.add(put(want.slot, value, life, token), (outcome) => {
          const error = errorOf(outcome)
          // The server gives an item a new token when it moves it, so the lease may still be there.
          if (error?._tag === "Exists") again.push(new Ending(flight, value, undefined))
          if (error === undefined || isUnmet(error)) return
          logs.push(this.reports.problem(flight.unfit = error, want.slot))
          if (!isOutage(error)) again.push(new Ending(flight, undefined, token))
        })
      } else {
        this.release(flight, owner, token, round)
      }
    }
    return round.send(() => {
      const rest = again.length > 0 && tries > 1 ? this.write(again, tries - 1, then) : (then(), Effect.void)
      return logs.length === 0 ? rest : Effect.andThen(Effect.all(logs, { discard: true }), rest)
    })
  }

  private release({ claim, outcome, want }: Flight<K, A, E>, owner: string, token: bigint, round: Round): void {
    if (claim?.role === "impatient") return
    // The owner may only be slow, and still store its result.
    if (claim?.role === "elected" && outcome === undefined) return round.add(atLock("Delete", want.slot, token))
    const lease = { owner, held: false, afterFailure: outcome !== undefined, trustedUntil: 0 }
    round.add(putLease(want.slot, lease, want.entry?.cached, this.settings.keepFor, token))
  }

  /** Shows other processes that slow flights are alive, and lets them take over from those that are overdue. */
  signal(alive: ReadonlyArray<Flight<K, A, E>>, overdue: ReadonlyArray<Flight<K, A, E>>): Effect.Effect<void> {
    const round = this.newRound()
    for (const flight of [...alive, ...overdue]) {
      const { claim, dropped, want: { slot } } = flight
      if (claim === undefined || claim.role === "impatient") continue
      round.add(
        dropped ? atLock("Delete", slot, claim.token) : putLock("Set", slot, claim.token, flight.blocked ? BLOCKED : "")
      )
    }
    return round.send(() => Effect.void)
  }
}

/** A flight, the entry that it stores if any, and its lease's token if that is known. */
class Ending<K, A, E> {
  constructor(
    readonly flight: Flight<K, A, E>,
    readonly value: Uint8Array | undefined,
    readonly token: bigint | undefined
  ) {}
}

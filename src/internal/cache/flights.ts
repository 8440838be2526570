import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Option from "effect/Option"

interface Flight<A, E> {
  readonly token: bigint
  readonly outcome: Deferred.Deferred<Option.Option<A>, E>
}

/**
 * Lets the fibers of one process share the work on a key. `None` means "look again". Only fibers that saw the same
 * token share, so one that comes after an invalidation never gets a result from before it.
 */
export class Flights<A, E> {
  private readonly flights = new Map<string, Flight<A, E>>()

  /** @param patience After so many milliseconds the others stop waiting for a leader. */
  constructor(private readonly patience: number) {}

  has(key: string, token: bigint): boolean {
    return this.flights.get(key)?.token === token
  }

  /** Later fibers start afresh. */
  forget(key: string): void {
    this.flights.delete(key)
  }

  /** Does the work, or joins whoever is doing it. If they are interrupted or die, the others look again. */
  share(key: string, token: bigint, work: Effect.Effect<Option.Option<A>, E>): Effect.Effect<Option.Option<A>, E> {
    return Effect.uninterruptibleMask((restore) =>
      Effect.fiberIdWith((id) => {
        if (this.has(key, token)) return restore(Deferred.await(this.flights.get(key)!.outcome))
        const flight: Flight<A, E> = { token, outcome: Deferred.unsafeMake(id) }
        const land = (outcome: Effect.Effect<Option.Option<A>, E>): void => {
          clearTimeout(timer)
          if (this.flights.get(key) === flight) this.forget(key)
          Deferred.unsafeDone(flight.outcome, outcome)
        }
        const timer = setTimeout(() => land(Effect.succeedNone), this.patience)
        this.flights.set(key, flight)
        return Effect.onExit(restore(work), (exit) => {
          const shared = Exit.isSuccess(exit) || (Cause.isFailure(exit.cause) && !Cause.isInterrupted(exit.cause))
          return Effect.sync(() => land(shared ? exit : Effect.succeedNone))
        })
      })
    )
  }
}

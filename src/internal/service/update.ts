/**
 * Atomic updates of an item: read, change, and write unless anyone else's write came first. All three happen in the
 * caller's own fiber. Below them, `engine/turns` keeps the updates of one client from racing each other.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { ExpiryOptions, Item, Ttl, Value } from "../../Item.js"
import { Exists, type MemcachedError, type StoreError } from "../../MemcachedError.js"
import type { Stored } from "../codec/types.js"
import { type Extras, SINCE, TURN, UPKEEP } from "../command/extras.js"
import { realNow } from "../engine/clock.js"
import { Turn } from "../engine/turns/turn.js"
import { checked, checkExpiry } from "../input/check.js"
import { backOff, pause } from "./pause.js"
import { isUnmet } from "./refusals.js"
import { withTurn } from "./turns.js"
import type { Execute } from "./types.js"

const MAX_ATTEMPTS = 64

/** What an update gives its caller, and what it stores, if anything. */
export interface Change<A> {
  readonly result: A
  readonly store?: { readonly value: Value; readonly flags: number; readonly ttl?: Ttl } | undefined
}

class Update<A, E> {
  readonly turn: Turn
  private readonly extras: Extras
  private readonly until: number
  private lostRaces = 0

  constructor(
    private readonly execute: Execute,
    private readonly key: string,
    private readonly change: (old: Option.Option<Stored>) => Effect.Effect<Change<A>, E>,
    private readonly options: ExpiryOptions
  ) {
    const [since, deadline] = [realNow(), execute.traits?.deadline]
    // An interceptor may do anything with a value, so it is shown none that is not stored.
    const plain = execute.dispatch !== undefined
    this.turn = new Turn(plain)
    this.extras = { ...deadline !== undefined && { [SINCE]: since }, ...plain && { [TURN]: this.turn } }
    this.until = since + (deadline ?? Infinity)
  }

  /** @param pending How it ends without a write, if what it was last shown has been stored since. */
  attempt(pending?: Effect.Effect<A, E | MemcachedError>): Effect.Effect<A, E | MemcachedError> {
    return Effect.flatMap(
      this.read(pending !== undefined),
      (item) =>
        this.turn.upheld ? pending! : Effect.matchCauseEffect(Effect.suspend(() => this.change(item)), {
          onFailure: (cause) => this.conclude(Effect.failCause(cause)),
          onSuccess: (change) =>
            change.store === undefined ? this.conclude(Effect.succeed(change.result)) : this.write(item, change)
        })
    )
  }

  private read(again: boolean): Effect.Effect<Option.Option<Item>, MemcachedError> {
    const { execute, extras, key, options: { failover, groupKey } } = this
    const read = execute({
      _tag: "Gets",
      key,
      groupKey,
      ...failover !== undefined && { failover },
      ...again && { [UPKEEP]: true },
      ...extras
    }) as Effect.Effect<Option.Option<Item>, MemcachedError>
    return TURN in extras ? read : withTurn(read, this.turn)
  }

  private write(item: Option.Option<Item>, { result, store }: Change<A>): Effect.Effect<A, E | MemcachedError> {
    const how = { ...this.options, ...store!, noreply: undefined, key: this.key, ...this.extras }
    this.turn.wrote = true
    this.turn.wronged = false
    return Effect.matchEffect(
      this.execute(Option.isNone(item) ? { ...how, _tag: "Add" } : { ...how, _tag: "Cas", token: item.value.cas }),
      {
        onSuccess: () => Effect.succeed(result),
        onFailure: (error) => isUnmet(error) ? this.retry() : this.conclude(Effect.fail(error))
      }
    )
  }

  private conclude(outcome: Effect.Effect<A, E | MemcachedError>): Effect.Effect<A, E | MemcachedError> {
    return this.turn.provisional ? this.attempt(outcome) : outcome
  }

  private retry(): Effect.Effect<A, E | MemcachedError> {
    this.turn.leave?.()
    if (this.turn.wronged) return this.attempt()
    if (++this.lostRaces === MAX_ATTEMPTS) return Effect.fail(new Exists({ key: this.key, attempts: MAX_ATTEMPTS }))
    const millis = Math.min(backOff(this.lostRaces), Math.max(0, this.until - realNow()))
    return Effect.flatMap(pause(millis), () => this.attempt())
  }
}

/** Reads, changes and writes an item atomically. `change` runs again when another client's write came first. */
export const update = <A, E>(
  execute: Execute,
  key: string,
  change: (old: Option.Option<Stored>) => Effect.Effect<Change<A>, E>,
  options: ExpiryOptions
): Effect.Effect<A, E | Exists | StoreError> =>
  // The write would refuse a bad expiry too, but only after the read was sent.
  Effect.flatMap(checked(() => checkExpiry(options, Date)), () => {
    const own = new Update(execute, key, change, options)
    return Effect.ensuring(own.attempt(), Effect.sync(() => own.turn.end())) as Effect.Effect<
      A,
      E | Exists | StoreError
    >
  })

/**
 * Atomic read-modify-write of one item: `gets`, compute, then `cas` (or `add` after a miss), retried on a conflict. All
 * three steps run in the caller's fiber.
 *
 * One client's updates are queued in `engine/updates/queue.ts`, so that they seldom conflict with each other, and their
 * writes are coalesced. Under an interceptor they take a mutex from `keyedMutex.ts` instead.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Types from "effect/Types"
import type { Add, Cas, Gets } from "../../../Command.js"
import type { ExpiryOptions, Item, Ttl, Value } from "../../../Item.js"
import { Exists, type MemcachedError, type StoreError } from "../../../MemcachedError.js"
import { type Extras, INTERNAL, STARTED_AT, TICKET } from "../../command/extras.js"
import { isReady } from "../../effect/eager.js"
import { realNow } from "../../engine/clock.js"
import { Ticket } from "../../engine/updates/ticket.js"
import { checked, checkExpiry } from "../../input/check.js"
import { isConditionFailed } from "../errorKinds.js"
import { backOff, realSleep } from "../sleep.js"
import { type Execute, isIntercepted, LAYER_INFO } from "../types.js"
import { MutexTicket } from "./keyedMutex.js"

const MAX_ATTEMPTS = 64

/** The parts of an item that an update reads. */
export type ItemData = Pick<Item, "value" | "flags">

/** The result that an update returns to its caller, and the item to store, if any. */
export interface Change<A> {
  readonly result: A
  readonly store?: { readonly value: Value; readonly flags: number; readonly ttl?: Ttl } | undefined
}

type UpdateCommand = Types.Mutable<(Gets | Add | Cas) & Extras>

/** One call of `update`, across all of its attempts. */
class Update<A, E> {
  /** The update's handle in its item's queue. Unused under an interceptor. */
  private readonly ticket = new Ticket()
  /** Set only under an interceptor, where it replaces `ticket`. */
  private readonly mutexTicket: MutexTicket | undefined
  /** When the call began, in `realNow()`. Set only if the layer has a deadline. */
  private readonly startedAt: number | undefined
  private readonly deadlineAt: number
  private conflicts = 0

  constructor(
    private readonly execute: Execute,
    private readonly key: string,
    private readonly change: (old: Option.Option<ItemData>) => Effect.Effect<Change<A>, E>,
    private readonly options: ExpiryOptions
  ) {
    const deadline = execute[LAYER_INFO]?.deadline
    this.startedAt = deadline === undefined ? undefined : realNow()
    this.deadlineAt = (this.startedAt ?? 0) + (deadline ?? Infinity)
    this.mutexTicket = isIntercepted(execute) ? new MutexTicket(this.deadlineAt) : undefined
  }

  end(): void {
    this.ticket.end()
    this.mutexTicket?.release()
  }

  /**
   * Reads the item, applies the change, and writes.
   *
   * @param unconfirmed The outcome of the previous attempt, if that made a dirty read and wrote nothing. It is returned
   * if the queue confirms that the value was stored. Otherwise the change runs again.
   */
  attempt(unconfirmed?: Effect.Effect<A, E | MemcachedError>): Effect.Effect<A, E | MemcachedError> {
    return Effect.flatMap(
      this.read(unconfirmed !== undefined),
      (item) => this.ticket.readConfirmed ? unconfirmed! : this.apply(item)
    )
  }

  private apply(item: Option.Option<Item>): Effect.Effect<A, E | MemcachedError> {
    const onSuccess = (change: Change<A>): Effect.Effect<A, E | MemcachedError> =>
      change.store === undefined ? this.finishOnceConfirmed(Effect.succeed(change.result)) : this.write(item, change)
    let changing: Effect.Effect<Change<A>, E>
    try {
      changing = this.change(item)
    } catch (defect) {
      changing = Effect.die(defect)
    }
    return isReady(changing)
      ? onSuccess(changing.value)
      : Effect.matchCauseEffect(changing, {
        onSuccess,
        onFailure: (cause) => this.finishOnceConfirmed(Effect.failCause(cause))
      })
  }

  private read(isConfirmation: boolean): Effect.Effect<Option.Option<Item>, MemcachedError> {
    const command = this.withExtras({ _tag: "Gets", key: this.key, groupKey: this.options.groupKey })
    if (isConfirmation) command[INTERNAL] = true
    const read = this.execute(command) as Effect.Effect<Option.Option<Item>, MemcachedError>
    return this.mutexTicket?.resolveItem(read) ?? read
  }

  private write(item: Option.Option<Item>, { result, store }: Change<A>): Effect.Effect<A, E | MemcachedError> {
    // Another update holds the mutex, and its write will make this read stale.
    if (this.mutexTicket?.tryAcquire() === false) return this.nextAttempt()
    const { key, options: { expiresAt, groupKey }, ticket } = this
    const { flags, ttl = this.options.ttl, value } = store!
    const command: UpdateCommand = Option.isNone(item)
      ? { _tag: "Add", key, value, flags, ttl, expiresAt, groupKey, [INTERNAL]: true }
      : { _tag: "Cas", key, value, flags, ttl, expiresAt, groupKey, token: item.value.cas, [INTERNAL]: true }
    ticket.writeIssued = true
    ticket.writeAborted = false
    return Effect.matchEffect(this.execute(this.withExtras(command)), {
      onSuccess: () => Effect.succeed(result),
      onFailure: (error) => isConditionFailed(error) ? this.onConflict() : this.finishOnceConfirmed(Effect.fail(error))
    })
  }

  /** Adds this update's options and extras to a command. Mutates it, since copying is far slower on a hot key. */
  private withExtras(command: UpdateCommand): UpdateCommand {
    const { failover } = this.options
    if (failover !== undefined) command.failover = failover
    if (this.startedAt !== undefined) command[STARTED_AT] = this.startedAt
    if (this.mutexTicket === undefined) command[TICKET] = this.ticket
    return command
  }

  /** Ends an attempt that stored nothing. After a dirty read, a second read must first confirm the value. */
  private finishOnceConfirmed(outcome: Effect.Effect<A, E | MemcachedError>): Effect.Effect<A, E | MemcachedError> {
    return this.ticket.dirtyRead ? this.attempt(outcome) : outcome
  }

  private nextAttempt(): Effect.Effect<A, E | MemcachedError> {
    return Effect.flatMap(this.mutexTicket?.acquire() ?? Effect.void, () => this.attempt())
  }

  /**
   * Retries after a rejected write. One that the queue itself has aborted neither backs off nor counts as a conflict.
   */
  private onConflict(): Effect.Effect<A, E | MemcachedError> {
    this.ticket.leave?.()
    this.mutexTicket?.release()
    if (this.ticket.writeAborted) return this.nextAttempt()
    if (++this.conflicts === MAX_ATTEMPTS) return Effect.fail(new Exists({ key: this.key, attempts: MAX_ATTEMPTS }))
    const millis = Math.min(backOff(this.conflicts), Math.max(0, this.deadlineAt - realNow()))
    return Effect.flatMap(realSleep(millis), () => this.nextAttempt())
  }
}

/** Reads, changes and writes an item atomically. `change` runs again after each conflict. */
export const update = <A, E>(
  execute: Execute,
  key: string,
  change: (old: Option.Option<ItemData>) => Effect.Effect<Change<A>, E>,
  options: ExpiryOptions
): Effect.Effect<A, E | Exists | StoreError> =>
  // The write would reject a bad expiry too, but only after the read had been sent.
  Effect.flatMap(checked(() => checkExpiry(options, Date)), () => {
    const call = new Update(execute, key, change, options)
    const attempts = call.attempt() as Effect.Effect<A, E | Exists | StoreError>
    return Effect.ensuring(attempts, Effect.sync(() => call.end()))
  })

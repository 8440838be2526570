/**
 * One mutex per item, which serializes the atomic updates (`modify` calls) that run under an interceptor. An
 * interceptor may do anything with a command, so these updates cannot have their writes coalesced. They wait above the
 * interceptor, since below it they would hold its permits and use up its timeouts.
 *
 * An interceptor may also rewrite the key. So an update first reads without the mutex, and the layer that receives that
 * read records which item it names.
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Gets } from "../../../Command.js"
import { type Extras, TICKET, VIEW } from "../../command/extras.js"
import { type Continuation, withContinuation } from "../../effect/continuation.js"
import { contextOf, makeTag } from "../../effect/core.js"
import type { ContextSource } from "../../effect/fibers.js"
import { clearTimer, realNow, setTimeout } from "../../engine/clock.js"
import { globalName } from "../../engine/global.js"
import { INITIAL_HOLD_TIMEOUT } from "../../engine/updates/ticket.js"
import type { Dispatch } from "../types.js"

/** The ticket travels in the context, since an interceptor may rebuild the command or pass it to another client. */
const currentTicket = makeTag<MutexTicket>(globalName("MutexTicket"))

/** The mutex of one item. It calls `onIdle` once no update holds it or waits for it. */
class Mutex {
  readonly waiting = new Set<MutexTicket>()
  holder: MutexTicket | undefined
  private acquiredAt = 0
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly onIdle: () => void) {}

  grant(ticket: MutexTicket): void {
    this.holder = ticket
    this.acquiredAt = realNow()
    // A holder that takes too long loses the mutex, and gets twice the time on its next attempt.
    this.timer = setTimeout(() => (ticket.holdTimeout *= 2, this.release()), ticket.holdTimeout)
  }

  release(): void {
    clearTimer(this.timer)
    const now = realNow()
    // Under overload the oldest updates would write and then time out. So prefer the first whose deadline leaves enough
    // time, judging by the last holder, and otherwise take the newest.
    const needed = now + 1.5 * (now - this.acquiredAt)
    let next: MutexTicket | undefined
    for (next of this.waiting) if (next.deadlineAt >= needed) break
    this.holder = undefined
    if (next === undefined) return this.onIdle()
    this.grant(next)
    next.wake()
  }
}

/** One update's handle on the mutex of its item, across all of its attempts. */
export class MutexTicket {
  /** The item that the update's read resolved to, and the mutexes of the layer that received that read. */
  item: { readonly mutexes: Map<string, Mutex>; readonly id: string } | undefined
  /** How long the update may hold the mutex, in milliseconds. */
  holdTimeout: number = INITIAL_HOLD_TIMEOUT
  private mutex: Mutex | undefined
  private continuation: Continuation<void, never> | undefined
  private timer: NodeJS.Timeout | undefined
  private deadlinePassed = false

  /** @param deadlineAt The update's deadline, in `realNow()`. */
  constructor(readonly deadlineAt: number) {}

  /** Runs a read with this ticket in its context, so that the layer that receives it sets `item`. */
  resolveItem<A, E>(read: Effect.Effect<A, E>): Effect.Effect<A, E> {
    const startedAt = realNow()
    return Effect.map(Effect.provideService(read, currentTicket, this), (found) => {
      // The mutex is held for two round trips. Allow twice that.
      this.holdTimeout = Math.max(this.holdTimeout, 4 * (realNow() - startedAt))
      return found
    })
  }

  /** Takes the mutex if it is free. Returns whether the update may write now. */
  tryAcquire(): boolean {
    if (this.mutex?.holder === this || this.item === undefined || this.deadlinePassed) return true
    const { mutexes, id } = this.item
    this.mutex = mutexes.get(id)
    if (this.mutex !== undefined) return false
    mutexes.set(id, this.mutex = new Mutex(() => mutexes.delete(id)))
    this.mutex.grant(this)
    return true
  }

  /** Waits for the mutex, or until the deadline, which then fails the next read. */
  acquire(): Effect.Effect<void> {
    return withContinuation<void>((continuation) => {
      if (this.tryAcquire()) return continuation.finish(Effect.void)
      this.continuation = continuation
      this.mutex!.waiting.add(this)
      if (this.deadlineAt === Infinity) return
      this.timer = setTimeout(
        () => (this.deadlinePassed = true, this.wake()),
        Math.max(0, this.deadlineAt - realNow()) + 1
      )
    })
  }

  wake(): void {
    this.stopWaiting()
    this.continuation?.finish(Effect.void)
  }

  release(): void {
    this.stopWaiting()
    if (this.mutex?.holder === this) this.mutex.release()
  }

  private stopWaiting(): void {
    clearTimer(this.timer)
    this.mutex?.waiting.delete(this)
  }
}

/** Wraps a layer's dispatch, so that an update's read sets the `item` of its `MutexTicket`. */
export const withMutexes = (dispatch: Dispatch): Dispatch => {
  const mutexes = new Map<string, Mutex>()
  const resolveItem = (command: Gets & Extras, contextSource: ContextSource): void => {
    if (command[VIEW] !== undefined || command[TICKET] !== undefined) return
    const ticket = Option.getOrUndefined(Context.getOption(contextOf(contextSource), currentTicket))
    const { groupKey = "", key } = command
    if (ticket && typeof key === "string" && typeof groupKey === "string") {
      ticket.item = { mutexes, id: `${key} ${groupKey}` }
    }
  }
  return (command, caller, contextSource) => {
    if (command?._tag === "Gets") resolveItem(command, contextSource)
    dispatch(command, caller, contextSource)
  }
}

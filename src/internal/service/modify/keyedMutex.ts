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
import type { Sender } from "../../effect/fibers.js"
import { clearTimer, realNow, setTimeout } from "../../engine/clock.js"
import { globalName } from "../../engine/global.js"
import { INITIAL_HOLD_TIMEOUT } from "../../engine/updates/ticket.js"
import { resolvedKeyRecorder } from "../resolvedKeys.js"
import type { Dispatch } from "../types.js"

/** The ticket travels in the context, since an interceptor may rebuild the command or pass it to another client. */
const current = makeTag<MutexTicket>(globalName("Pass"))

/** The mutex of one item. It calls `onIdle` once no update holds it or waits for it. */
class Mutex {
  readonly waiting = new Set<MutexTicket>()
  holder: MutexTicket | undefined
  private enteredAt = 0
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly onEnd: () => void) {}

  admit(mutexTicket: MutexTicket): void {
    this.holder = mutexTicket
    this.enteredAt = realNow()
    // // A holder that takes too long loses the mutex, and gets twice the time on its next attempt.
    this.timer = setTimeout(() => (mutexTicket.holdTimeout *= 2, this.moveOn()), mutexTicket.holdTimeout)
  }

  moveOn(): void {
    clearTimer(this.timer)
    const now = realNow()
    // // Under overload the oldest updates would write and then time out. So prefer the first whose deadline leaves
    // enough time, judging by the last holder, and otherwise take the newest.
    const needed = now + 1.5 * (now - this.enteredAt)
    let next: MutexTicket | undefined
    for (next of this.waiting) if (next.until >= needed) break
    this.holder = undefined
    if (next === undefined) return this.onEnd()
    this.admit(next)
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
  private late = false

  /** @param deadlineAt The update's deadline, in `realNow()`. */
  constructor(readonly until: number) {}

  /** Runs a read with this ticket in its context, so that the layer that receives it sets `item`. */
  reading<A, E>(read: Effect.Effect<A, E>): Effect.Effect<A, E> {
    const startedAt = realNow()
    return Effect.map(Effect.provideService(read, current, this), (found) => {
      // // The mutex is held for two round trips. Allow twice that.
      this.holdTimeout = Math.max(this.holdTimeout, 4 * (realNow() - startedAt))
      return found
    })
  }

  /** Takes the mutex if it is free. Returns whether the update may write now. */
  enter(): boolean {
    if (this.mutex?.holder === this || this.item === undefined || this.late) return true
    const { mutexes, id } = this.item
    this.mutex = mutexes.get(id)
    if (this.mutex !== undefined) return false
    mutexes.set(id, this.mutex = new Mutex(() => mutexes.delete(id)))
    this.mutex.admit(this)
    return true
  }

  /** Waits for the mutex, or until the deadline, which then fails the next read. */
  wait(): Effect.Effect<void> {
    return withContinuation<undefined, void, never>((continuation) => {
      if (this.enter()) return continuation.finish(Effect.void)
      this.continuation = continuation
      this.mutex!.waiting.add(this)
      if (this.until === Infinity) return
      this.timer = setTimeout(() => (this.late = true, this.wake()), Math.max(0, this.until - realNow()) + 1)
    }, undefined)
  }

  wake(): void {
    this.stopWaiting()
    this.continuation?.finish(Effect.void)
  }

  leave(): void {
    this.stopWaiting()
    if (this.mutex?.holder === this) this.mutex.moveOn()
  }

  private stopWaiting(): void {
    clearTimer(this.timer)
    this.mutex?.waiting.delete(this)
  }
}

/** Wraps a layer's dispatch, so that an update's read sets the `item` of its `MutexTicket`. */
export const gated = (dispatch: Dispatch): Dispatch => {
  const mutexes = new Map<string, Mutex>()
  const noteItems = resolvedKeyRecorder()
  const name = (command: Gets & Extras, fiber: Sender): void => {
    if (command[VIEW] !== undefined || command[TICKET] !== undefined) return
    const mutexTicket = Option.getOrUndefined(Context.getOption(contextOf(fiber), current))
    const { groupKey = "", key } = command
    if (mutexTicket && typeof key === "string" && typeof groupKey === "string") {
      mutexTicket.item = { mutexes, id: `${key} ${groupKey}` }
    }
  }
  return (command, caller, fiber) => {
    if (command?._tag === "Gets") name(command, fiber)
    if ((command?._tag === "Gets" || command?._tag === "GetsMany") && !(VIEW in command)) noteItems(command, fiber)
    dispatch(command, caller, fiber)
  }
}

/**
 * Turns for the updates that run under an interceptor. It may do anything with a command, so they share no write. They
 * wait here and not below it, where they would hold its permits and use up its timeouts.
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
import { PATIENCE } from "../../engine/updates/ticket.js"
import { resolvedKeyRecorder } from "../resolvedKeys.js"
import type { Dispatch } from "../types.js"

/** In the services, since an interceptor may build a command anew, or hand it to another client. */
const current = makeTag<MutexTicket>(globalName("Pass"))

/** Lets the updates of one item through one at a time. It ends when nobody is at it. */
class Mutex {
  readonly waiting = new Set<MutexTicket>()
  holder: MutexTicket | undefined
  private enteredAt = 0
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly onEnd: () => void) {}

  admit(mutexTicket: MutexTicket): void {
    this.holder = mutexTicket
    this.enteredAt = realNow()
    // One that takes too long loses its turn, and gets longer the next time.
    this.timer = setTimeout(() => (mutexTicket.patience *= 2, this.moveOn()), mutexTicket.patience)
  }

  moveOn(): void {
    clearTimer(this.timer)
    const now = realNow()
    // Under overload the oldest has too little time left. It would write, and then time out.
    const needed = now + 1.5 * (now - this.enteredAt)
    let next: MutexTicket | undefined
    for (next of this.waiting) if (next.until >= needed) break
    this.holder = undefined
    if (next === undefined) return this.onEnd()
    this.admit(next)
    next.wake()
  }
}

/** An update's way through the gate of its item. */
export class MutexTicket {
  /** The item that its read has turned out to name, and the gates of the layer that got it. */
  item: { readonly mutexes: Map<string, Mutex>; readonly id: string } | undefined
  patience: number = PATIENCE
  private mutex: Mutex | undefined
  private continuation: Continuation<void, never> | undefined
  private timer: NodeJS.Timeout | undefined
  private late = false

  /** @param until The update's deadline, in real time. */
  constructor(readonly until: number) {}

  /** Runs a read so that the layer which gets it names the item. */
  reading<A, E>(read: Effect.Effect<A, E>): Effect.Effect<A, E> {
    const startedAt = realNow()
    return Effect.map(Effect.provideService(read, current, this), (found) => {
      // A turn takes two round trips.
      this.patience = Math.max(this.patience, 4 * (realNow() - startedAt))
      return found
    })
  }

  /** Takes the turn if that is free. Tells whether it may write now. */
  enter(): boolean {
    if (this.mutex?.holder === this || this.item === undefined || this.late) return true
    const { mutexes, id } = this.item
    this.mutex = mutexes.get(id)
    if (this.mutex !== undefined) return false
    mutexes.set(id, this.mutex = new Mutex(() => mutexes.delete(id)))
    this.mutex.admit(this)
    return true
  }

  /** Waits for the turn, or for the deadline, which then fails the next read. */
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

/** Wraps a layer's dispatch, so that an update, or a cache, learns which item its read names once every interceptor has had it. */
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

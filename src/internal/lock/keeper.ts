/** Renews a lock that has been taken, and says when it can no longer be trusted. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { nowIn } from "../effect/core.js"
import { type AnyFiber, type CapturedContext, interrupt } from "../effect/fibers.js"
import { clearTimer, realNow, setTimeout } from "../engine/clock.js"
import { describeThrown } from "../input/quote.js"
import type { LockItem } from "./item.js"
import { LockLost } from "./lost.js"
import { backoffDelay, sleepOnEitherClock } from "./waiting.js"

/** Keeps one holding alive, from its construction until `stop`. */
export class Renewer {
  /** Called at the moment of the loss. */
  onLoss: (() => void) | undefined
  private lost: LockLost | undefined
  /** Why the last renewal failed, unless one has succeeded since. */
  private lastError: string | undefined
  private validUntil = Infinity
  /** Apart from the renewals, whose replies may never come. */
  private timer: NodeJS.Timeout | undefined
  private stopped = false
  private readonly renewals: AnyFiber

  /** @param sentAt No later than the write that took the lock, in `realNow()`. */
  constructor(private readonly lockItem: LockItem, private readonly captured: CapturedContext, sentAt: number) {
    this.renewals = captured.fork(this.extend(sentAt, nowIn(captured)))
  }

  /** The loss, if there has been one. It asks the clock, because no timer fires while the process is blocked. */
  loss(): LockLost | undefined {
    if (realNow() >= this.validUntil) this.expire()
    return this.lost
  }

  stop(): void {
    this.stopped = true
    clearTimer(this.timer)
    interrupt(this.renewals)
  }

  /** Counts from a write that has succeeded. `clockTime` is its time on the caller's `Clock`. */
  private extend(sentAt: number, clockTime: number): Effect.Effect<void> {
    if (this.stopped) return Effect.void
    const { renewAfter, validFor } = this.lockItem
    // A late success undoes no loss. The renewals go on all the same, for the sake of the work's finalizers.
    this.loss()
    this.lastError = undefined
    this.validUntil = sentAt + validFor
    clearTimer(this.timer)
    this.timer = setTimeout(() => this.expire(), Math.max(0, this.validUntil - realNow()))
    return Effect.flatMap(
      sleepOnEitherClock(Math.max(1, sentAt + renewAfter - realNow())),
      () => this.renew(clockTime, 0)
    )
  }

  private renew(lastClockTime: number, attempt: number): Effect.Effect<void> {
    const [sentAt, clockTime] = [realNow(), nowIn(this.captured)]
    return Effect.matchCauseEffect(this.lockItem.renew(), {
      onSuccess: (ours) =>
        ours
          ? this.extend(sentAt, clockTime)
          : Effect.sync(() => this.lose("its item has expired, or was evicted or deleted, or the server restarted")),
      onFailure: (cause) => {
        this.lastError = describeThrown(Cause.squash(cause))
        // The memory layer expires the item on this clock. It counts only after a failure, as `TestClock` outruns a server.
        if (clockTime - lastClockTime >= this.lockItem.validFor) this.expire()
        return Effect.flatMap(sleepOnEitherClock(backoffDelay(attempt)), () => this.renew(lastClockTime, attempt + 1))
      }
    })
  }

  private expire(): void {
    const why = this.lastError ?? "the server did not answer, or this process was blocked or frozen"
    this.lose(`it was not renewed within ${Math.round(this.lockItem.validFor)} ms (${why})`)
  }

  private lose(reason: string): void {
    if (this.lost !== undefined) return
    this.lost = new LockLost({ key: this.lockItem.key, reason })
    this.onLoss?.()
  }
}

/** A lock's life cycle: acquire it, renew it while the work runs, interrupt the work if it is lost, release it. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Option from "effect/Option"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { hasFailure, isInterruption, nowIn } from "../effect/core.js"
import { type AnyFiber, CapturedContext, forkChild, interrupt, withFiber } from "../effect/fibers.js"
import { clearTimer, realNow, setTimeout } from "../engine/clock.js"
import { checked, invalid } from "../input/check.js"
import { describeThrown, kindOf } from "../input/quote.js"
import { withResolvedKeys } from "../service/resolvedKeys.js"
import { sleepOnEitherClock } from "../service/sleep.js"
import { contextPrimitives } from "../service/tag.js"
import { LockItem } from "./item.js"
import { LockLost } from "./lost.js"
import { backoffDelay, notifyPollers, waitToPoll } from "./waiting.js"

type Restore = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>

/**
 * Polls until the lock is acquired, and returns a `realNow()` no later than the successful write. Returns `undefined`
 * if the lock is held and `waits` is false.
 */
const acquire = (lockItem: LockItem, waits: boolean): Effect.Effect<number | undefined, MemcachedError> =>
  Effect.gen(function*() {
    let queueKey = lockItem.id
    for (let attempt = 0;; attempt++) {
      const sentAt = realNow()
      // An interceptor may rewrite the key for each caller, so the poll queue is chosen by the keys that were actually
      // read.
      const [taken, resolvedKeys] = yield* withResolvedKeys(Effect.exit(lockItem.acquire()))
      queueKey = resolvedKeys.join() || queueKey
      if (Exit.isFailure(taken) || taken.value) notifyPollers(queueKey, Exit.isFailure(taken))
      if (yield* taken) return sentAt
      if (!waits) return undefined
      yield* waitToPoll(queueKey, attempt)
    }
  })

/** Renews an acquired lock, from its construction until `stop`, and reports when the lock is lost. */
class Renewer {
  /** Called as soon as the lock is lost. */
  onLoss: (() => void) | undefined
  private lost: LockLost | undefined
  /** Why the last renewal failed, unless one has succeeded since. */
  private lastError: string | undefined
  private validUntil = Infinity
  /** Fires at `validUntil`. It is independent of the renewals, whose replies may never come. */
  private timer: NodeJS.Timeout | undefined
  private stopped = false
  private readonly renewals: AnyFiber

  /** @param sentAt No later than the write that took the lock, in `realNow()`. */
  constructor(private readonly lockItem: LockItem, private readonly captured: CapturedContext, sentAt: number) {
    this.renewals = captured.fork(this.extend(sentAt, nowIn(captured)))
  }

  /** Returns the error if the lock is lost. It reads the clock, as no timer fires while the process is blocked. */
  loss(): LockLost | undefined {
    if (realNow() >= this.validUntil) this.expire()
    return this.lost
  }

  stop(): void {
    this.stopped = true
    clearTimer(this.timer)
    interrupt(this.renewals)
  }

  /**
   * Extends the validity after a successful write, and schedules the next renewal. `clockTime` is `sentAt` on the
   * caller's `Clock`.
   */
  private extend(sentAt: number, clockTime: number): Effect.Effect<void> {
    if (this.stopped) return Effect.void
    const { renewAfter, validFor } = this.lockItem
    // A late success does not undo a loss. Renewals continue anyway, to protect the work's finalizers.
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
        // The memory layer expires the item by the caller's `Clock`. That is checked only after a failure, since
        // `TestClock` runs ahead of a real server.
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

/** Whether the work ended in a defect, which `LockLost` must not hide. */
const died = (exit: Exit.Exit<unknown, unknown>): boolean =>
  Exit.isFailure(exit) && !hasFailure(exit.cause) && !isInterruption(exit.cause)

/** Runs the work in a child fiber, which is interrupted if the lock is lost. Returns after its finalizers. */
const runHolding = <A, E, R>(work: Effect.Effect<A, E, R>, renewer: Renewer, restore: Restore) =>
  Effect.gen(function*() {
    const begin = withFiber((child): Effect.Effect<A, E | LockLost, R> => {
      const lost = renewer.loss()
      renewer.onLoss = () => interrupt(child)
      return lost === undefined ? work : Effect.fail(lost)
    })
    // Effect 3 logs the failure of a fiber as unhandled, even if it is joined.
    const child = yield* forkChild(Effect.exit(restore(begin)))
    if (Exit.isFailure(yield* Effect.exit(restore(Fiber.await(child))))) yield* Fiber.interrupt(child)
    const exit = yield* Fiber.join(child)
    const lost = renewer.loss()
    return yield* lost === undefined || died(exit) ? exit : Effect.fail(lost)
  }).pipe(Effect.ensuring(Effect.sync(() => renewer.stop())))

/** Runs the work under the lock. Returns `None` if the lock is held and `waits` is false. */
export const locked = <A, E, R>(
  work: Effect.Effect<A, E, R>,
  key: string,
  options: object | undefined,
  waits: boolean
): Effect.Effect<Option.Option<A>, E | LockLost | MemcachedError, R | Operations> =>
  Effect.gen(function*() {
    if (!Effect.isEffect(work)) return yield* Effect.fail(invalid("effect", `expected an Effect, got ${kindOf(work)}`))
    const lockItem = yield* contextPrimitives.withExecute((execute) =>
      checked(() => new LockItem(execute, key, options))
    )
    return yield* Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(restore(acquire(lockItem, waits)), (sentAt) =>
        sentAt === undefined
          ? Effect.succeedNone
          : withFiber((fiber) =>
            Effect.asSome(runHolding(work, new Renewer(lockItem, new CapturedContext(fiber), sentAt), restore))
          ))
        .pipe(Effect.ensuring(Effect.suspend(() => lockItem.release())))
    )
  })

/** The caller's side of a lock: take it, run the work under it, and free it. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Option from "effect/Option"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { hasFailure, isInterruption } from "../effect/core.js"
import { CapturedContext, interrupt, withFiber } from "../effect/fibers.js"
import { realNow } from "../engine/clock.js"
import { checked, invalid } from "../input/check.js"
import { kindOf } from "../input/quote.js"
import { withResolvedKeys } from "../service/resolvedKeys.js"
import { throughTag } from "../service/tag.js"
import { forkChild } from "./fork.js"
import { LockItem } from "./item.js"
import { Renewer } from "./keeper.js"
import type { LockLost } from "./lost.js"
import { notifyPollers, waitToPoll } from "./waiting.js"

type Restore = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>

/** Gives a time no later than the write that took the lock, or nothing if it is another's and `waits` is false. */
const acquire = (lockItem: LockItem, waits: boolean): Effect.Effect<number | undefined, MemcachedError> =>
  Effect.gen(function*() {
    let queueKey = lockItem.id
    for (let attempt = 0;; attempt++) {
      const sentAt = realNow()
      // An interceptor may make another item of the key for each caller, so only a read can tell whom to queue with.
      const [taken, resolvedKeys] = yield* withResolvedKeys(Effect.exit(lockItem.acquire()))
      queueKey = resolvedKeys.join() || queueKey
      if (Exit.isFailure(taken) || taken.value) notifyPollers(queueKey, Exit.isFailure(taken))
      if (yield* taken) return sentAt
      if (!waits) return undefined
      yield* waitToPoll(queueKey, attempt)
    }
  })

/** A defect is a bug, which a loss must not hide. */
const died = (exit: Exit.Exit<unknown, unknown>): boolean =>
  Exit.isFailure(exit) && !hasFailure(exit.cause) && !isInterruption(exit.cause)

/** Runs the work in a child, which a loss can interrupt. It ends only after the child's finalizers. */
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

/** Runs the work under the lock. Gives `None` if that is another's and `waits` is false. */
export const locked = <A, E, R>(
  work: Effect.Effect<A, E, R>,
  key: string,
  options: object | undefined,
  waits: boolean
): Effect.Effect<Option.Option<A>, E | LockLost | MemcachedError, R | Operations> =>
  Effect.gen(function*() {
    if (!Effect.isEffect(work)) return yield* Effect.fail(invalid("effect", `expected an Effect, got ${kindOf(work)}`))
    const lockItem = yield* throughTag.bind((execute) => checked(() => new LockItem(execute, key, options)))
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

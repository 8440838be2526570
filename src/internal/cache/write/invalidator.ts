/** Removes items through one client. What may be left behind becomes a debt. */
import * as Effect from "effect/Effect"
import type { KeyedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import { fold, onError } from "../../effect/core.js"
import { CapturedContext, withFiber } from "../../effect/fibers.js"
import { isDirect } from "../../service/send.js"
import type { RetryQueue } from "./retryQueue.js"

/** The removals of one client. */
export class Invalidator {
  /** @param captured Serves every caller where no interceptor tells them apart, so that a debt keeps no request alive. */
  constructor(
    private readonly retryQueue: RetryQueue,
    private readonly client: Operations,
    private readonly captured?: CapturedContext
  ) {}

  /** Takes one round trip, and fails as the first item does. */
  remove(keys: ReadonlyArray<string>): Effect.Effect<void, KeyedError> {
    const deletes = this.client.batch(keys.map((key) => this.retryQueue.deleteCommand(key)))
    return Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(onError(restore(deletes), () => this.enqueue(keys)), (results) => {
        const errors = results.map((result) => fold(result, () => undefined, (error) => error))
        const first = errors.find(Boolean)
        if (first === undefined) return Effect.void
        return Effect.andThen(this.enqueue(keys.filter((_, index) => errors[index])), Effect.fail(first))
      })
    )
  }

  enqueue(keys: ReadonlyArray<string>): Effect.Effect<void> {
    const { client, retryQueue } = this
    return withFiber((fiber) => {
      const captured = isDirect(client) && this.captured || new CapturedContext(fiber)
      for (const key of keys) retryQueue.add(key, { client, captured }, fiber)
      return Effect.void
    })
  }

  /** Holds a write back until its items' debts have been tried. One that is paid later would remove what it stores. */
  afterRetries<E>(keys: ReadonlyArray<string>, write: Effect.Effect<void, E>): Effect.Effect<void, E> {
    if (!this.retryQueue.hasAny(keys)) return write
    return Effect.andThen(Effect.onInterrupt(this.retryQueue.retry(keys), () => this.enqueue(keys)), write)
  }
}

/** Deletes entries or tags, and queues a retry for each delete that fails or is interrupted. */
import * as Effect from "effect/Effect"
import type { KeyedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import { fold, onError } from "../../effect/core.js"
import { CapturedContext, withFiber } from "../../effect/fibers.js"
import { isIntercepted } from "../../service/types.js"
import type { RetryQueue } from "./retryQueue.js"

/** The deletes that go through one client. */
export class Invalidator {
  /** @param captured The context for retries without an interceptor, so that the queue does not retain a caller's. */
  constructor(
    private readonly retryQueue: RetryQueue,
    private readonly client: Operations,
    private readonly captured?: CapturedContext
  ) {}

  /** Takes one round trip, and fails with the first error. */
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
      const captured = !isIntercepted(client.execute) && this.captured || new CapturedContext(fiber)
      for (const key of keys) retryQueue.add(key, { client, captured }, fiber)
      return Effect.void
    })
  }

  /** Retries the keys' pending invalidations before a write, so that they do not delete its value later. */
  afterRetries<E>(keys: ReadonlyArray<string>, write: Effect.Effect<void, E>): Effect.Effect<void, E> {
    if (!this.retryQueue.hasAny(keys)) return write
    return Effect.andThen(Effect.onInterrupt(this.retryQueue.retry(keys), () => this.enqueue(keys)), write)
  }
}

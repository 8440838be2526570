/**
 * Pending invalidations: the items that a failed `set` or invalidation may have left with an outdated value. Their
 * deletes are retried in the background until the server is back, and before any read or write of the same key.
 */
import * as Effect from "effect/Effect"
import type { Delete } from "../../../Command.js"
import type { KeyOptions } from "../../../Item.js"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import { errorOf, type Outcome } from "../../command/result.js"
import type { AnyFiber, CapturedContext } from "../../effect/fibers.js"
import { setTimeout } from "../../engine/clock.js"
import { sendThrough } from "../../service/send.js"
import type { Tasks } from "../../service/tasks.js"
import { isIntercepted } from "../../service/types.js"
import type { Log } from "../log.js"

const MAX_PENDING = 10_000

/** The client and the context to delete with. An interceptor may rewrite a key differently for each caller. */
export interface Origin {
  readonly client: Operations
  readonly captured: CapturedContext
}

interface PendingInvalidation extends Origin {
  readonly key: string
  /** The delete in flight. It resolves to its error, if any. */
  attempt?: Promise<MemcachedError | undefined> | undefined
  /** Whether another write has failed since that delete was sent, so that one more is needed. */
  needsAnotherDelete?: boolean
}

/** A delete that fails before it reaches a server, as in an interceptor, is taken to fail for ever, and is dropped. */
const remoteErrorIn = (outcome: Outcome): MemcachedError | undefined => {
  const error = errorOf(outcome)
  return error !== undefined && "server" in error ? error : undefined
}

/** The pending invalidations of one cache, or of one layer's tags. */
export class RetryQueue {
  private readonly byKey = new Map<string, Set<PendingInvalidation>>()
  private count = 0
  private timer: NodeJS.Timeout | undefined

  /** @param layerTasks The retries end when this closes. @param options Those of each delete. */
  constructor(
    private readonly layerTasks: Tasks | undefined,
    private readonly log: Log,
    private readonly options?: KeyOptions
  ) {}

  deleteCommand(key: string): Delete {
    return { _tag: "Delete", key, ...this.options }
  }

  has(key: string): boolean {
    return this.count > 0 && this.byKey.has(key)
  }

  hasAny(keys: ReadonlyArray<string>): boolean {
    return this.count > 0 && keys.some((key) => this.byKey.has(key))
  }

  add(key: string, origin: Origin, contextSource: AnyFiber): void {
    const all = this.byKey.get(key) ?? new Set()
    for (const pending of all) {
      if (!isIntercepted(pending.client.execute) && !isIntercepted(origin.client.execute)) {
        return void (pending.needsAnotherDelete = true)
      }
    }
    if (this.count >= MAX_PENDING) return this.log.overflow(MAX_PENDING, contextSource)
    this.byKey.set(key, all.add({ ...origin, key }))
    this.count++
    this.scheduleRetry()
  }

  /** Retries these keys now. Returns the error of each that is still pending. */
  retry(keys: ReadonlyArray<string>): Effect.Effect<ReadonlyMap<string, MemcachedError>> {
    return Effect.promise(() => this.retryAll(keys))
  }

  private async retryAll(keys: ReadonlyArray<string>): Promise<ReadonlyMap<string, MemcachedError>> {
    const all = keys.flatMap((key) => [...this.byKey.get(key) ?? []])
    const problems = await Promise.all(all.map((pending) => pending.attempt ??= this.retryOne(pending)))
    return new Map(problems.flatMap((problem, index) => problem === undefined ? [] : [[all[index]!.key, problem]]))
  }

  private async retryOne(pending: PendingInvalidation): Promise<MemcachedError | undefined> {
    const { client, captured, key } = pending
    pending.needsAnotherDelete = false
    const problem = await new Promise<MemcachedError | undefined>((resolve) =>
      sendThrough(client)([this.deleteCommand(key)], captured, ([outcome]) => resolve(remoteErrorIn(outcome!)))
    )
    if (problem === undefined && pending.needsAnotherDelete) return this.retryOne(pending)
    pending.attempt = undefined
    if (problem !== undefined) return problem
    const all = this.byKey.get(key)!
    all.delete(pending)
    if (all.size === 0) this.byKey.delete(key)
    this.count--
    return undefined
  }

  private scheduleRetry(): void {
    if (this.timer !== undefined || this.count === 0) return
    const retry = async (): Promise<void> => {
      if (this.layerTasks?.closed) return
      await this.retryAll([...this.byKey.keys()])
      this.timer = undefined
      this.scheduleRetry()
    }
    // A longer queue makes each round more costly, so it waits longer.
    this.timer = setTimeout(retry, 100 + this.count / 10).unref()
  }
}

/**
 * Refreshes stale values in the background (`refresh: "background"`). A refresh joins flights as any caller does, but
 * runs with the cache's own services, and all refreshes share one `concurrency` limit.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { onError } from "../../effect/core.js"
import { type AnyFiber, type CapturedContext, taskOf, withFiber } from "../../effect/fibers.js"
import { clearTimer, setTimeout } from "../../engine/clock.js"
import type { Tasks } from "../../service/tasks.js"
import type { KeyRequests } from "../keyRequest.js"
import type { Log } from "../log.js"
import type { Settings } from "../settings.js"
import type { Telemetry } from "../telemetry.js"
import { cleanUp } from "./cleanUp.js"
import { LEASE_TTL } from "./commands.js"
import type { Driver } from "./driver.js"
import { CacheCaller, Permits, type Waiter } from "./flight.js"

/** Refreshes of one key at a time. The first may hang, so a second is allowed. */
const PER_KEY = 2

/** While this many keys await a refresh, no more are added. A later read asks again. */
const MAX_KEYS = 10_000

/** The background refreshes of one cache. */
export class BackgroundRefreshes<K, A, E> {
  private readonly permits: Permits<K, A, E>
  private readonly byFlightKey = new Map<string, ReadonlyArray<Waiter<K, A, E>>>()

  /** @param taskScopes A refresh is interrupted when the first of these closes. */
  constructor(
    private readonly settings: Settings<K, A, E>,
    private readonly driver: Driver<K, A, E>,
    private readonly captured: CapturedContext,
    private readonly taskScopes: ReadonlyArray<Tasks>,
    private readonly log: Log,
    private readonly telemetry: Telemetry
  ) {
    this.permits = new Permits(settings.concurrency)
  }

  /** Returns false if the cache's scope or its layer has closed, so that the reader has to refresh. */
  start(servable: KeyRequests<K, A>, many: boolean, reader: AnyFiber): boolean {
    if (this.taskScopes.some(({ closed }) => closed)) return false
    const requests = servable.filter(({ flightKey }) => this.openFor(flightKey).length < PER_KEY)
    if (requests.length === 0 || this.byFlightKey.size >= MAX_KEYS) return true
    const refresh = withFiber((fiber) => this.refresh(requests, many, fiber))
    const task = taskOf(this.captured.fork(this.telemetry.inTraceOf(reader, refresh)))
    for (const scope of this.taskScopes) scope.adopt(task)
    // By then its result cannot be stored, and it still holds a permit.
    const timer = setTimeout(task.interrupt, LEASE_TTL).unref()
    void task.done.then(() => clearTimer(timer))
    return true
  }

  private openFor(flightKey: string): ReadonlyArray<Waiter<K, A, E>> {
    return this.byFlightKey.get(flightKey)?.filter(({ isOpen }) => isOpen) ?? []
  }

  private refresh(requests: KeyRequests<K, A>, many: boolean, fiber: AnyFiber): Effect.Effect<void> {
    const caller = new CacheCaller<K, A, E>(
      fiber,
      { many, background: true, inRequestBatch: false },
      this.permits,
      undefined
    )
    const join = Effect.suspend(() => {
      this.driver.join(caller, requests)
      for (const waiter of caller.waiters) {
        this.byFlightKey.set(waiter.request.flightKey, [...this.openFor(waiter.request.flightKey), waiter])
      }
      return caller.await()
    })
    const conclude = Effect.sync(() => {
      for (const { result, request: { flightKey, stale } } of caller.waiters) {
        if (this.openFor(flightKey).length === 0) this.byFlightKey.delete(flightKey)
        if (result?._tag === "Outcome" && Exit.isFailure(result.exit)) {
          this.log.failure(result.exit.cause, stale!.freshUntil, fiber)
        }
      }
    })
    return Effect.ensuring(onError(join, () => cleanUp(caller, this.driver, this.settings.lockFor)), conclude)
  }
}

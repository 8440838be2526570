/** Refreshes in the background. They are calls like any other, but share one `concurrency` and belong to no request. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { onError } from "../../effect/core.js"
import { type AnyFiber, type CapturedContext, taskOf, withFiber } from "../../effect/fibers.js"
import { clearTimer, setTimeout } from "../../engine/clock.js"
import type { Tasks } from "../../service/tasks.js"
import type { KeyRequests } from "../keyRequest.js"
import type { Reports } from "../reports.js"
import { LEASE_TTL } from "./commands.js"
import type { Driver } from "./driver.js"
import { CacheCaller, Permits, type Waiter } from "./flight.js"

/** One refresh of a key may hang, and a second then be tried. */
const PER_KEY = 2

/** While so many keys wait for their refresh, no more are added. A later read asks again. */
const MAX_KEYS = 10_000

/** The background refreshes of one cache. */
export class BackgroundRefreshes<K, A, E> {
  private readonly permits: Permits<K, A, E>
  private readonly byFlightKey = new Map<string, ReadonlyArray<Waiter<K, A, E>>>()

  /** @param owners A refresh ends with the first of these. */
  constructor(
    concurrency: number,
    private readonly driver: Driver<K, A, E>,
    private readonly captured: CapturedContext,
    private readonly owners: ReadonlyArray<Tasks>,
    private readonly reports: Reports
  ) {
    this.permits = new Permits(concurrency)
  }

  /** False if the background has ended, so that the caller has to refresh. */
  start(servable: KeyRequests<K, A>, many: boolean, reader: AnyFiber): boolean {
    if (this.owners.some(({ closed }) => closed)) return false
    const requests = servable.filter(({ flightKey }) => this.openFor(flightKey).length < PER_KEY)
    if (requests.length === 0 || this.byFlightKey.size >= MAX_KEYS) return true
    const refresh = withFiber((fiber) => this.refresh(requests, many, fiber))
    const task = taskOf(this.captured.fork(this.reports.inTraceOf(reader, refresh)))
    for (const owner of this.owners) owner.adopt(task)
    // Its result could no longer be stored, and it holds a place.
    const timer = setTimeout(task.interrupt, LEASE_TTL).unref()
    void task.done.then(() => clearTimer(timer))
    return true
  }

  private openFor(flightKey: string): ReadonlyArray<Waiter<K, A, E>> {
    return this.byFlightKey.get(flightKey)?.filter(({ isOpen }) => isOpen) ?? []
  }

  private refresh(requests: KeyRequests<K, A>, many: boolean, fiber: AnyFiber): Effect.Effect<void> {
    const caller = new CacheCaller<K, A, E>(fiber, { many, background: true, inBatch: false }, this.permits, undefined)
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
          this.reports.failure(result.exit.cause, stale!.freshUntil, fiber)
        }
      }
    })
    return Effect.ensuring(onError(join, () => this.driver.leave(caller)), conclude)
  }
}

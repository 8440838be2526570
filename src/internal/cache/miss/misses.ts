/** The caller's side of a miss: serves a stale value, runs a lookup of the caller's own, or joins the key's flight. */
import { chunksOf } from "effect/Array"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { contextOf, hasFailure, nowIn, onError, updateContext } from "../../effect/core.js"
import { allEager, flatMapEager } from "../../effect/eager.js"
import { type AnyFiber, withFiber } from "../../effect/fibers.js"
import { clearTimer, setInterval, unixNow } from "../../engine/clock.js"
import { type KeyRequest, type KeyRequests, unanswered } from "../keyRequest.js"
import type { LocalTier } from "../local.js"
import type { Log } from "../log.js"
import { isInRequestBatch } from "../lookup/batching.js"
import { CurrentLookup } from "../lookup/fiber.js"
import { type LookupResult, type Lookups, outcomeAt } from "../lookup/lookups.js"
import type { Settings } from "../settings.js"
import { hasTransaction, inTransaction } from "../transactions.js"
import type { BackgroundRefreshes } from "./background.js"
import { cleanUp } from "./cleanUp.js"
import { untrackNestedCall } from "./deadlocks.js"
import type { Driver } from "./driver.js"
import { CacheCaller, Permits, type Waiter } from "./flight.js"

/** For how many milliseconds a caller that polls may delay its batch of `Effect.request`s. See `batching.ts`. */
const MAX_BATCH_DELAY = 100

/** The fewest keys that a large `getMany` leases at a time. */
const MIN_KEYS_PER_GROUP = 1000

/** Answers the key requests that have no fresh value. */
export class Misses<K, A, E> {
  constructor(
    private readonly settings: Settings<K, A, E>,
    private readonly driver: Driver<K, A, E>,
    private readonly lookups: Lookups<K, A, E>,
    private readonly background: BackgroundRefreshes<K, A, E> | undefined,
    private readonly local: LocalTier<A> | undefined,
    private readonly log: Log
  ) {}

  /** Makes one attempt to answer each request. Returns the requests that need a new read before the next attempt. */
  attempt(missed: KeyRequests<K, A>, many: boolean, fiber: AnyFiber): Effect.Effect<KeyRequests<K, A>, E> {
    const requests = this.serveStale(this.serveAfterFailure(missed, fiber), many, fiber)
    if (requests.length === 0) return Effect.succeed(requests)
    const isDefault = this.settings.isolated === inTransaction
    return flatMapEager(isDefault ? Effect.succeed(hasTransaction(fiber)) : this.settings.isolated, (isolated) => {
      if (!isolated) return many ? this.inGroups(requests) : this.joinFlights(requests, many, fiber)
      if (isDefault) this.log.isolation(fiber)
      // A failed query aborts the transaction, so a stale value must not hide the failure.
      for (const request of requests) request.stale = undefined
      return Effect.as(this.lookUpUnshared(requests, many), [])
    })
  }

  /**
   * Looks keys up in the caller's own fiber, and neither shares nor stores the results. The lookups run one at a time,
   * since a failure would interrupt the others, and a cancelled query aborts its transaction.
   */
  lookUpUnshared(requests: KeyRequests<K, A>, many: boolean): Effect.Effect<void, E> {
    const { lookups } = this
    const run = (requests: KeyRequests<K, A>, usesLookupMany: boolean): Effect.Effect<void, E> => {
      const lookup = withFiber((fiber) =>
        updateContext(lookups.run(requests, usesLookupMany), () => lookups.servicesFor(fiber))
      )
      return Effect.flatMap(Effect.exit(lookup), (exit) =>
        Effect.forEach(requests, (request, index) => {
          const outcome = outcomeAt(exit, index)
          return outcome === undefined ? Effect.void : this.accept(request, outcome, false)
        }, { discard: true }))
    }
    const each = Effect.suspend(() =>
      Effect.forEach(unanswered(requests), (request) => run([request], false), { discard: true })
    )
    return many && lookups.hasMany ? Effect.andThen(run(requests, true), each) : each
  }

  /** Serves stale values where a lookup has failed within `retryAfter`. Returns the other requests. */
  private serveAfterFailure(requests: KeyRequests<K, A>, fiber: AnyFiber): KeyRequests<K, A> {
    const { retryAfter, staleIfError } = this.settings
    if (retryAfter === 0) return requests
    const now = nowIn(fiber)
    for (const request of requests) {
      const [stale, failure] = [request.stale, request.entry?.lease?.failure]
      if (stale === undefined || failure === undefined || now >= failure.at + retryAfter) continue
      if (stale.servable || (!failure.isDefect && now < stale.freshUntil + staleIfError)) request.answerStale()
    }
    return unanswered(requests)
  }

  /** Stale-while-revalidate: serves stale values where someone else refreshes them. Returns the other requests. */
  private serveStale(requests: KeyRequests<K, A>, many: boolean, fiber: AnyFiber): KeyRequests<K, A> {
    const servable = requests.filter(({ stale }) => stale?.servable)
    if (servable.length === 0) return requests
    const isBeingRefreshed = ({ entry, flightKey }: KeyRequest<K, A>): boolean =>
      this.driver.hasFlight(flightKey) || (entry?.lease?.held === true && unixNow() < entry.lease.trustedUntil)
    const inBackground = this.background?.start(servable.filter((request) => !isBeingRefreshed(request)), many, fiber)
    for (const request of servable) if (inBackground || isBeingRefreshed(request)) request.answerStale()
    return unanswered(requests)
  }

  /** A large `getMany` leases only the keys that it will soon look up, unless `lookupMany` takes them all at once. */
  private inGroups(requests: KeyRequests<K, A>): Effect.Effect<KeyRequests<K, A>, E> {
    const size = Math.max(MIN_KEYS_PER_GROUP, 16 * this.settings.concurrency)
    const joinFlights = (slice: KeyRequests<K, A>) => withFiber((fiber) => this.joinFlights(slice, true, fiber))
    if (requests.length <= size || this.lookups.hasMany) return joinFlights(requests)
    return Effect.map(Effect.forEach(chunksOf(requests, size), joinFlights), (toReread) => toReread.flat())
  }

  private joinFlights(
    requests: KeyRequests<K, A>,
    many: boolean,
    fiber: AnyFiber
  ): Effect.Effect<KeyRequests<K, A>, E> {
    const parent = Option.getOrUndefined(Context.getOption(contextOf(fiber), CurrentLookup))
    const kind = { many, background: false, inRequestBatch: isInRequestBatch(fiber) }
    const caller = new CacheCaller<K, A, E>(fiber, kind, new Permits(this.settings.concurrency), parent)
    let timer: NodeJS.Timeout | undefined
    const unregister = (): void => {
      clearTimer(timer)
      untrackNestedCall(caller)
    }
    const join = Effect.suspend(() => {
      if (kind.inRequestBatch) timer = setInterval(() => caller.flushBatch(), MAX_BATCH_DELAY).unref()
      this.driver.join(caller, requests)
      return caller.await()
    })
    const conclude = (): Effect.Effect<KeyRequests<K, A>, E> => {
      unregister()
      const toReread: Array<KeyRequest<K, A>> = []
      const concluded = allEager(caller.waiters.map((waiter) => this.conclude(waiter, toReread)))
      return flatMapEager(concluded, () => Effect.succeed(toReread))
    }
    return onError(
      Effect.flatMap(join, conclude),
      () => (unregister(), cleanUp(caller, this.driver, this.settings.lockFor))
    )
  }

  private conclude(
    { caller, result, request }: Waiter<K, A, E>,
    toReread: Array<KeyRequest<K, A>>
  ): Effect.Effect<void, E> {
    switch (result?._tag) {
      case "Outcome":
        return this.accept(request, result.exit, true)
      case "Unshared":
        return caller.failed ? Effect.void : this.lookUpUnshared([request], false)
      case "Stale":
        request.answerStale()
        break
      case "Retry":
        request.tries++
        if (result.entry === undefined) toReread.push(request)
        else request.setRead(result.entry)
    }
    return Effect.void
  }

  /** Answers a request with a lookup's value, or after a failure with a stale value that is within `staleIfError`. */
  private accept(
    request: KeyRequest<K, A>,
    exit: Exit.Exit<LookupResult<A>, E>,
    isShared: boolean
  ): Effect.Effect<void, E> {
    if (Exit.isSuccess(exit)) {
      return flatMapEager(this.lookups.copy(exit.value, request), (value) => {
        request.answer(value)
        if (isShared && exit.value.storable !== undefined) this.local?.put(request, exit.value.freshUntil)
        return Effect.void
      })
    }
    return withFiber((fiber) => {
      const until = (request.stale?.freshUntil ?? -Infinity) + this.settings.staleIfError
      if (!hasFailure(exit.cause) || nowIn(fiber) >= until) return Effect.failCause(exit.cause)
      request.answerStale()
      this.log.failure(exit.cause, request.stale!.freshUntil, fiber)
      return Effect.void
    })
  }
}

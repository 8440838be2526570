/** Assembles a cache from its parts. docs/architecture.md shows how they fit. */
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type { KeyedError, StoreError } from "../../MemcachedError.js"
import type { Operations } from "../../Operations.js"
import { updateContext, withoutServices } from "../effect/core.js"
import { CapturedContext, withFiber } from "../effect/fibers.js"
import { maxItemValueFor } from "../engine/protocol/limits.js"
import { sendThrough } from "../service/send.js"
import { scopedTasks } from "../service/tasks.js"
import { type Execute, TRAITS } from "../service/types.js"
import { ChunkCollector } from "./entry/chunkCollector.js"
import { Chunks } from "./entry/chunks.js"
import { KeySpace } from "./entry/itemKeys.js"
import { LocalTier } from "./local.js"
import { CurrentLookup } from "./lookup/fiber.js"
import { Lookups } from "./lookup/lookups.js"
import { BackgroundRefreshes } from "./miss/background.js"
import { Driver } from "./miss/driver.js"
import { Misses } from "./miss/misses.js"
import { Decoder } from "./read/decoder.js"
import { Fetcher } from "./read/fetcher.js"
import { Reader } from "./read/reader.js"
import { Reports } from "./reports.js"
import type { Settings } from "./settings.js"
import { isTransaction } from "./transactions.js"
import { Invalidator } from "./write/invalidator.js"
import { RetryQueue } from "./write/retryQueue.js"
import { invalidationsOf } from "./write/tags.js"
import { Writer } from "./write/writer.js"

/** A cache's methods. `MemcachedCache` documents them. */
export interface Cache<K, A, E> {
  get(key: K): Effect.Effect<A, E>
  getMany(keys: Iterable<K>): Effect.Effect<ReadonlyMap<K, A>, E>
  getOption(key: K): Effect.Effect<Option.Option<A>>
  refresh(key: K): Effect.Effect<A, E>
  set(key: K, value: A): Effect.Effect<void, StoreError>
  invalidate(key: K): Effect.Effect<void, KeyedError>
  invalidateMany(keys: Iterable<K>): Effect.Effect<void, KeyedError>
}

const captureContext = withFiber((fiber) => Effect.succeed(new CapturedContext(fiber)))

/** Builds a cache. A lookup falls back on the services that are present now, where its caller lacks one. */
export const makeCache = <K, A, E>(client: Operations, settings: Settings<K, A, E>): Effect.Effect<Cache<K, A, E>> =>
  Effect.gen(function*() {
    const execute: Execute = client.execute
    const { [TRAITS]: traits } = execute
    // The cache may be made inside a lookup or a transaction, and outlives both.
    const ownServices = withoutServices(
      yield* Effect.context<never>(),
      (key) => key === CurrentLookup.key || isTransaction(key)
    )
    const captured = yield* updateContext(captureContext, () => ownServices)
    const send = sendThrough(client)
    const invalidations = invalidationsOf(client)
    const local = settings.local && new LocalTier<A>(settings.local.capacity, settings.local.ttl, invalidations.writes)
    const reports = new Reports(settings.name, client, traits?.telemetry === true)
    const retryQueue = new RetryQueue(traits?.tasks, reports)
    const invalidator = new Invalidator(retryQueue, client, captured)
    const lookups = new Lookups(settings, ownServices, reports)
    const chunks = new Chunks(send, traits?.maxItemValue ?? maxItemValueFor(1024 * 1024), settings.maxValueSize)
    const collector = new ChunkCollector(send, settings.view, chunks)
    const driver = new Driver(send, settings, lookups, chunks, collector, reports)
    const refreshes = settings.background
      ? new BackgroundRefreshes(
        settings.concurrency,
        driver,
        captured,
        [yield* scopedTasks, ...traits ? [traits.tasks] : []],
        reports
      )
      : undefined
    const misses = new Misses(settings, driver, lookups, refreshes, local, reports)
    const keySpace = new KeySpace(settings.name, settings.version, settings.tags)
    const fetcher = new Fetcher<K, A>(
      execute,
      send,
      settings.view,
      keySpace.versionedKeyOf,
      retryQueue,
      invalidations.retryQueue
    )
    const decoder = new Decoder(settings, chunks, collector, local)
    const writer = new Writer(client, send, settings, keySpace, chunks, collector, invalidator, local)
    const reader = new Reader(execute, settings, local, keySpace, fetcher, decoder, reports, misses)

    return {
      get: (key) => reports.call("get", reader.get(key)),
      getMany: (keys) => reports.call("getMany", reader.getMany(keys)),
      getOption: (key) => reports.call("getOption", reader.getOption(key)),
      refresh: (key) => reports.call("refresh", reader.refresh(key, (request) => writer.afterRefresh(request))),
      set: (key, value) => reports.call("set", writer.set(key, value)),
      invalidate: (key) => reports.call("invalidate", writer.invalidate([key])),
      invalidateMany: (keys) => reports.call("invalidateMany", writer.invalidate(keys))
    }
  })

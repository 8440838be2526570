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
import { type Execute, LAYER_INFO } from "../service/types.js"
import { ChunkCollector } from "./entry/chunkCollector.js"
import { Chunks } from "./entry/chunks.js"
import { KeySpace } from "./entry/itemKeys.js"
import { LocalTier } from "./local.js"
import { Log } from "./log.js"
import { CurrentLookup } from "./lookup/fiber.js"
import { Lookups } from "./lookup/lookups.js"
import { BackgroundRefreshes } from "./miss/background.js"
import { Driver } from "./miss/driver.js"
import { Misses } from "./miss/misses.js"
import { Decoder } from "./read/decoder.js"
import { Fetcher } from "./read/fetcher.js"
import { Reader } from "./read/reader.js"
import type { Settings } from "./settings.js"
import { Telemetry } from "./telemetry.js"
import { isTransaction } from "./transactions.js"
import { Invalidator } from "./write/invalidator.js"
import { RetryQueue } from "./write/retryQueue.js"
import { tagStateOf } from "./write/tags.js"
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
    const { [LAYER_INFO]: layerInfo } = execute
    // The cache may be made inside a lookup or a transaction, and outlives both.
    const ownServices = withoutServices(
      yield* Effect.context<never>(),
      (key) => key === CurrentLookup.key || isTransaction(key)
    )
    const captured = yield* updateContext(captureContext, () => ownServices)
    const send = sendThrough(client)
    const log = new Log(settings.name, client)
    const telemetry = new Telemetry(settings.name, layerInfo?.telemetry === true)
    const tagState = tagStateOf(client)
    const local = settings.local
      && new LocalTier<A>(settings.local.capacity, settings.local.ttl, tagState.lastInvalidations)

    const keySpace = new KeySpace(settings.name, settings.version, settings.tags)
    const chunks = new Chunks(send, layerInfo?.maxItemValue ?? maxItemValueFor(1024 * 1024), settings.maxValueSize)
    const collector = new ChunkCollector(send, settings.view, chunks)

    const retryQueue = new RetryQueue(layerInfo?.tasks, log)
    const invalidator = new Invalidator(retryQueue, client, captured)
    const writer = new Writer(client, send, settings, keySpace, chunks, collector, invalidator, local)

    const lookups = new Lookups(settings, ownServices, log, telemetry)
    const driver = new Driver(send, settings, lookups, chunks, collector, log)
    const taskScopes = settings.background ? [yield* scopedTasks, ...layerInfo ? [layerInfo.tasks] : []] : undefined
    const background = taskScopes && new BackgroundRefreshes(settings, driver, captured, taskScopes, log, telemetry)
    const misses = new Misses(settings, driver, lookups, background, local, log)

    const fetcher = new Fetcher<K, A>(execute, send, settings.view, keySpace, retryQueue, tagState.retryQueue)
    const decoder = new Decoder(settings, chunks, collector, local)
    const reader = new Reader(execute, settings, local, keySpace, fetcher, decoder, log, telemetry, misses)

    return {
      get: (key) => telemetry.traced("get", reader.get(key)),
      getMany: (keys) => telemetry.traced("getMany", reader.getMany(keys)),
      getOption: (key) => telemetry.traced("getOption", reader.getOption(key)),
      refresh: (key) => telemetry.traced("refresh", reader.refresh(key, (request) => writer.afterRefresh(request))),
      set: (key, value) => telemetry.traced("set", writer.set(key, value)),
      invalidate: (key) => telemetry.traced("invalidate", writer.invalidate([key])),
      invalidateMany: (keys) => telemetry.traced("invalidateMany", writer.invalidate(keys))
    }
  })

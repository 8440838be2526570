/** An in-process memcached, for tests. It returns a real server's results, and expires items on Effect's `Clock`. */
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import { Dispatcher } from "./internal/command/dispatch.js"
import { nowIn, scopedLayer } from "./internal/effect/core.js"
import { placement } from "./internal/engine/cluster/placement.js"
import { memoryBackend, memoryNames } from "./internal/engine/memory/backend.js"
import { Store } from "./internal/engine/memory/store.js"
import { maxItemValueFor } from "./internal/engine/protocol/limits.js"
import { type Fault, fault } from "./internal/engine/protocol/reply.js"
import { UpdateQueues } from "./internal/engine/updates/queues.js"
import { checked, checkFunction, checkInteger } from "./internal/input/check.js"
import { checkStrategy, commonSettings, layerOptions } from "./internal/input/options/common.js"
import { describeThrown } from "./internal/input/quote.js"
import { service } from "./internal/service/service.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"
import type { MemoryOptions } from "./MemcachedOptions.js"

const REFUSED = fault("connection", "the connection was refused, because isDown returned true")

const outageBy = (isDown: (server: string) => boolean) => (server: string): Fault | undefined => {
  try {
    // A promise or an Effect would count as true.
    const answer: unknown = isDown(server)
    if (typeof answer === "object" && answer !== null) return fault("unusable", "isDown must return a boolean")
    return answer ? REFUSED : undefined
  } catch (thrown) {
    return fault("unusable", `isDown failed: ${describeThrown(thrown)}`)
  }
}

/** Creates a client with its own empty store. Bad options fail with `InvalidArgument`. */
export const make = (options?: MemoryOptions): Effect.Effect<Memcached, InvalidArgument> =>
  checked(() => {
    const given = layerOptions(options, "memory")
    const settings = commonSettings(given)
    const { isDown = () => false, maxBytes = Math.max(64 * 1024 * 1024, settings.maxItemSize) } = given
    checkInteger("maxBytes", maxBytes, 1, Number.MAX_SAFE_INTEGER)
    const names = memoryNames(checkInteger("serverCount", given.serverCount ?? 1, 1, 100))
    const stores = new Map(names.map((name) => [name, new Store(maxBytes)]))
    const place = placement(names.map((host) => ({ host, port: 11211, weight: 1 })), checkStrategy(given))
    const servers = { place, maxItemSize: settings.maxItemSize, outage: outageBy(checkFunction("isDown", isDown)) }
    const queues = new UpdateQueues()
    return service((command, caller, fiber) => {
      // The caller's clock, so that it does not matter where `TestClock` is provided.
      const backend = memoryBackend(stores, servers, nowIn(fiber))
      new Dispatcher(settings, backend, queues).dispatch(command, caller)
    }, {
      telemetry: settings.telemetry,
      ordered: true,
      maxItemValue: maxItemValueFor(settings.maxItemSize),
      deadlines: undefined
    })
  }).pipe(Effect.flatten)

/** Provides `Memcached` in memory, starting empty. Bad options fail with `InvalidArgument`. */
export const layer = (options?: MemoryOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, make(options))

/** A memcached inside the process, for tests. It gives a server's results, and expires items on Effect's `Clock`. */
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import { Dispatcher } from "./internal/command/dispatch.js"
import { nowIn, scopedLayer } from "./internal/effect/core.js"
import { memoryBackend } from "./internal/engine/memory/backend.js"
import { Store } from "./internal/engine/memory/store.js"
import { checked, checkInteger } from "./internal/input/check.js"
import { commonSettings, layerOptions } from "./internal/input/options/common.js"
import { service } from "./internal/service/service.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"
import type { MemoryOptions } from "./MemcachedOptions.js"

/** A client with an empty cache of its own. Bad options fail with `InvalidArgument`. */
export const make = (options?: MemoryOptions): Effect.Effect<Memcached, InvalidArgument> =>
  checked(() => {
    const given = layerOptions(options)
    const settings = commonSettings(given)
    const { maxBytes = Math.max(64 * 1024 * 1024, settings.maxItemSize) } = given
    const store = new Store(checkInteger("maxBytes", maxBytes, 1, Number.MAX_SAFE_INTEGER))
    return service((command, caller, fiber) => {
      // The caller's clock, so that it does not matter where `TestClock` is provided.
      new Dispatcher(settings, memoryBackend(store, settings.maxItemSize, nowIn(fiber))).dispatch(command, caller)
    }, { telemetry: settings.telemetry, ordered: true })
  }).pipe(Effect.flatten)

/** Provides `Memcached` as `make` builds it. */
export const layer = (options?: MemoryOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, make(options))

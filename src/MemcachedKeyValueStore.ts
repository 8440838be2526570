/** Effect's `KeyValueStore` on memcached. It is still a cache: the server may evict any entry. */
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { KeyValueStore } from "./internal/effect/types.js"
import { checked, checkOptions, checkSeconds, checkString } from "./internal/input/check.js"
import { perClient } from "./internal/service/tag.js"
import { storeOf, storeTag } from "./internal/store/keyValue/adapter.js"
import { KeyValueEntries } from "./internal/store/keyValue/entries.js"
import type { Ttl } from "./Item.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"

/** The options of `layer`. */
export interface Options {
  /** The store's namespace. Stores with the same name share their entries. Default: `"default"`. */
  readonly name?: string | undefined
  /** How long an entry lives after its last write. Default: no expiry. */
  readonly ttl?: Ttl | undefined
}

const OPTIONS = new Set(["name", "ttl"])

/**
 * Provides `KeyValueStore` from `Memcached`. Any string is a key, and `modify` is atomic. `size` and `isEmpty` scan the
 * servers' keys, and fail on binary and UDP. Bad options fail with `InvalidArgument`.
 */
export const layer = (options?: Options): Layer.Layer<KeyValueStore, InvalidArgument, Memcached> =>
  perClient(Layer.effect(
    storeTag,
    Effect.flatMap(Memcached, (client) =>
      checked(() => {
        const { name = "default", ttl } = checkOptions("options", options, OPTIONS)
        if (ttl !== undefined) checkSeconds("ttl", ttl)
        return storeOf(new KeyValueEntries(client, checkString("name", name), ttl))
      }))
  ))

/**
 * Effect's `BackingPersistence` on memcached, for `PersistedCache` and persisted request resolvers. With Effect 3 it
 * needs `@effect/experimental`, so only this subpath exports it.
 */
import * as Layer from "effect/Layer"
import { perClient } from "./internal/service/tag.js"
import { makeNamed } from "./internal/store/options.js"
import { backingOf, type BackingPersistence, backingTag } from "./internal/store/persistence/adapter.js"
import { PersistedEntries } from "./internal/store/persistence/entries.js"
import type { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"

/** The options of `layer`. */
export interface Options {
  /** A namespace, for apps that use the same store ids. Default: `"default"`. */
  readonly name?: string | undefined
}

/**
 * Provides `BackingPersistence` from `Memcached`. The server expires the entries, a `getMany` takes two round trips,
 * and `clear` touches no other store. Bad options fail with `InvalidArgument`.
 */
export const layer = (options?: Options): Layer.Layer<BackingPersistence, InvalidArgument, Memcached> =>
  perClient(Layer.effect(
    backingTag,
    makeNamed(options, (client, name) => backingOf((storeId) => new PersistedEntries(client, name, storeId)))
  ))

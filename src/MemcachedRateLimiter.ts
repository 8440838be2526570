/**
 * The store of Effect's `RateLimiter` on memcached, so that many processes share a limit. With Effect 3 it needs
 * `@effect/experimental`, so only this subpath exports it.
 */
import * as Layer from "effect/Layer"
import { perClient } from "./internal/service/tag.js"
import { makeNamed } from "./internal/store/options.js"
import { limiterOf, limiterTag, type RateLimiterStore } from "./internal/store/rateLimiter/adapter.js"
import { LimitStates } from "./internal/store/rateLimiter/states.js"
import type { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"

/** The options of `layer`. */
export interface Options {
  /** A namespace, for apps that use the same keys. Default: `"default"`. */
  readonly name?: string | undefined
}

/**
 * Provides `RateLimiterStore` from `Memcached`. It is exact under contention, but an eviction resets a limit. Bad
 * options fail with `InvalidArgument`.
 */
export const layer = (options?: Options): Layer.Layer<RateLimiterStore, InvalidArgument, Memcached> =>
  perClient(Layer.effect(limiterTag, makeNamed(options, (client, name) => limiterOf(new LimitStates(client, name)))))

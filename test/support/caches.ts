// Cache fixtures whose lookups a test can count, pause and fail, and timing helpers for the cache's tests.
import { Codec, Memcached, MemcachedAscii, MemcachedCache } from "effect-memcached"
import { vi } from "vitest"
import { Deferred, Effect, Fiber } from "./effect.js"
import { memcached } from "./servers.js"
import { together } from "./test.js"

/**
 * Builds caches that share one lookup counter: `make` on the current client, `on` on a given one. `answer` receives the
 * lookup's number, counted from 1.
 */
export const counting = (answer = (n: number, _key: string) => Effect.succeed(`v${n}`), options = {}) => {
  const lookups = { count: 0 }
  const make = MemcachedCache.make({
    name: "test",
    codec: Codec.string,
    ttl: "1 minute",
    lookup: (key) => answer(++lookups.count, key),
    ...options
  })
  return { lookups, make, on: (client) => Effect.provideServiceEffect(make, Memcached, client) }
}

/** As `counting`, but lookup number `slow` blocks until `open` runs. */
export const gated = (slow: number, options = {}) =>
  Effect.map(Deferred.make<void>(), (latch) => ({
    open: Deferred.succeed(latch, undefined),
    ...counting((n) => Effect.as(n === slow ? Deferred.await(latch) : Effect.void, `v${n}`), options)
  }))

/** Waits for a condition in real time, whichever clock the fiber has. */
export const realUntil = (condition: () => boolean) =>
  Effect.promise(() => vi.waitUntil(condition, { timeout: 10_000, interval: 5 }))

/**
 * Fails an effect that takes long enough to have waited for an abandoned lease, which blocks others for two seconds.
 */
export const promptly = (effect) => Effect.timeout(effect, "1500 millis")

/** Builds `count` caches on one new server, each with its own client, to simulate separate processes. */
export const onOneServer = (count: number, on) =>
  Effect.flatMap(memcached(), ({ address }) => together(count, () => on(MemcachedAscii.make({ servers: address }))))

/**
 * Builds caches over a data source that a test controls. A lookup returns `source.value` as it was when the lookup
 * began, after running `source.hook`, which can delay or fail it.
 */
export const sourced = (options = {}) => {
  const source = { value: "old", hook: Effect.void, lookups: 0 }
  const lookup = () => Effect.suspend(() => (source.lookups++, Effect.as(source.hook, source.value)))
  const make = (more = {}) => counting(lookup, { ttl: "1 hour", ...options, ...more }).make
  const on = (client, more = {}) => Effect.provideServiceEffect(make(more), Memcached, client)
  /** Starts a call and pauses its lookup. Returns an effect that resumes the lookup and awaits the call's result. */
  const holding = (call) =>
    Effect.gen(function*() {
      const [latch, before] = [yield* Deferred.make<void>(), source.lookups]
      source.hook = Deferred.await(latch)
      const fiber = yield* Effect.fork(call)
      yield* realUntil(() => source.lookups > before)
      source.hook = Effect.void
      return Effect.andThen(Deferred.succeed(latch, undefined), Fiber.join(fiber))
    })
  return { holding, make, on, source }
}

/** Counts an effect's round trips, as the writes that reach the proxy. The proxy must be idle beforehand. */
export const roundTripsOf = (wire, effect) =>
  Effect.suspend(() => (wire.requests.length = 0, Effect.map(effect, () => wire.requests.length)))

import { Codec, Memcached, MemcachedAscii, MemcachedCache } from "effect-memcached"
import { vi } from "vitest"
import { Deferred, Duration, Effect, Fiber } from "./effect.js"
import { memcached } from "./servers.js"
import { together } from "./test.js"

/** Caches that share one count of lookups. `answer` gets the number of the lookup. */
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

/** The numbered lookup waits for the gate. */
export const gated = (slow: number, options = {}) =>
  Effect.map(Deferred.make<void>(), (gate) => ({
    open: Deferred.succeed(gate, undefined),
    ...counting((n) => Effect.as(n === slow ? Deferred.await(gate) : Effect.void, `v${n}`), options)
  }))

/** How many milliseconds an effect takes. For telling a wait for some expiry from none, never for speed. */
export const elapsed = (effect) => Effect.map(Effect.timed(effect), ([duration]) => Duration.toMillis(duration))

/** Waits for a condition in real time, whichever clock the fiber has. */
export const realUntil = (condition: () => boolean) =>
  Effect.promise(() => vi.waitUntil(condition, { timeout: 10_000, interval: 5 }))

/** Well under the two seconds for which a lease holds others up if nobody gives it back. */
export const promptly = (effect) => Effect.timeout(effect, "1500 millis")

/** Caches with a client each, as in so many processes. */
export const onOneServer = (count: number, on) =>
  Effect.flatMap(memcached(), ({ address }) => together(count, () => on(MemcachedAscii.make({ servers: address }))))

/** A cache on a source that a test can change, hold up and break. A lookup gives what the source had as it began. */
export const sourced = (options = {}) => {
  const source = { value: "old", gate: Effect.void, lookups: 0 }
  const lookup = () => Effect.suspend(() => (source.lookups++, Effect.as(source.gate, source.value)))
  const make = (more = {}) => counting(lookup, { ttl: "1 hour", ...options, ...more }).make
  const on = (client, more = {}) => Effect.provideServiceEffect(make(more), Memcached, client)
  /** Starts a call, and holds its lookup. Gives the way to let it end. */
  const holding = (call) =>
    Effect.gen(function*() {
      const [gate, before] = [yield* Deferred.make<void>(), source.lookups]
      source.gate = Deferred.await(gate)
      const fiber = yield* Effect.fork(call)
      yield* realUntil(() => source.lookups > before)
      source.gate = Effect.void
      return Effect.andThen(Deferred.succeed(gate, undefined), Fiber.join(fiber))
    })
  return { holding, make, on, source }
}

/** How many writes an effect sends through a proxy. The proxy must be idle before. */
export const tripsOf = (wire, effect) =>
  Effect.suspend(() => (wire.requests.length = 0, Effect.map(effect, () => wire.requests.length)))

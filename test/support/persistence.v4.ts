// Effect 4's persistence and rate limiter, under the names that persistence.ts exports.
import { Effect, Layer, Schema } from "effect"
import { Persistable, PersistedCache, Persistence } from "effect/persistence"

export { RateLimiter } from "effect/persistence"
export { Persistence }

export const backingInMemory = Persistence.layerBackingMemory

export const optional = (value) => value

export const isExceeded = (error) => error.reason._tag === "RateLimitExceeded"

class Square
  extends Persistable.Class()("Square", { primaryKey: ({ n }) => `${n}`, success: Schema.Number, error: Schema.String })
{}

/** A `PersistedCache` of numbers, on the `BackingPersistence` that is provided. */
export const persistedCache = (lookup) =>
  Effect.flatMap(
    Layer.build(Persistence.layer),
    (context) =>
      PersistedCache.make(({ n }) => lookup(n), { storeId: "squares", timeToLive: () => "1 hour" }).pipe(
        Effect.provide(context),
        Effect.map((cache) => (n: number) => cache.get(new Square({ n })))
      )
  )

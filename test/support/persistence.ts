// Effect 3's persistence and rate limiter, under names that persistence.v4.ts also exports.
import * as PersistedCache from "@effect/experimental/PersistedCache"
import * as Persistence from "@effect/experimental/Persistence"
import { Effect, Layer, Option, PrimaryKey, Schema } from "effect"

export * as RateLimiter from "@effect/experimental/RateLimiter"
export { Persistence }

export const backingInMemory = Persistence.layerMemory

export const optional = Option.fromNullable

export const isExceeded = (error) => error.reason === "Exceeded"

class Square extends Schema.TaggedRequest<Square>()("Square", {
  failure: Schema.String,
  success: Schema.Number,
  payload: { n: Schema.Number }
}) {
  [PrimaryKey.symbol]() {
    return `${this.n}`
  }
}

/** A `PersistedCache` of numbers, on the `BackingPersistence` that is provided. */
export const persistedCache = (lookup) =>
  Effect.flatMap(
    Layer.build(Persistence.layerResult),
    (context) =>
      PersistedCache.make({ storeId: "squares", lookup: ({ n }) => lookup(n), timeToLive: () => "1 hour" }).pipe(
        Effect.provide(context),
        Effect.map((cache) => (n: number) => cache.get(new Square({ n })))
      )
  )

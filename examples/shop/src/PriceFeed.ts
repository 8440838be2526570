import { Config, Effect, Layer, Schedule } from "effect"
import { MemcachedLock } from "effect-memcached/v4"
import { SqlClient } from "effect/sql"

const send = Effect.gen(function*() {
  const sql = yield* SqlClient.SqlClient
  const prices = yield* sql`SELECT id, cents FROM products`
  yield* Effect.log(`Sending ${prices.length} prices`)
  yield* Effect.sleep("1 second") // Your upload goes here.
  yield* Effect.log("The prices are sent")
})

/**
 * A job that every process tries, and skips while another is at it. The lock does not remember who ran the job, and
 * memcached may lose it, so a second run must be harmless. Closing the layer stops the job and frees the lock.
 */
export const PriceFeed = Layer.effectDiscard(Effect.gen(function*() {
  const pause = yield* Config.Duration("FEED_PAUSE").pipe(Config.withDefault("1 minute" as const))
  yield* send.pipe(
    MemcachedLock.withLockIfAvailable("price feed"),
    Effect.withSpan("PriceFeed.send"),
    Effect.catch((error) => Effect.logWarning(`The price feed failed: ${error.message}`)),
    Effect.repeat(Schedule.spaced(pause)),
    Effect.forkScoped
  )
}))

// Testing a service without a server: the in-memory layer, the test clock, and an interceptor.
import { Console, Effect, Layer, TestClock, TestContext } from "effect"
import { Memcached, MemcachedMemory, TimedOut } from "effect-memcached"
import assert from "node:assert/strict"

/** The service under test: two requests a minute for each user, and no limit while the cache is away. */
const allow = (user: string) =>
  Memcached.increment(`rate:${user}`, 1, { initial: 1, ttl: "1 minute" }).pipe(
    Effect.map((count) => count <= 2n),
    Effect.catchTag("TimedOut", "ConnectionError", () => Effect.succeed(true))
  )

const threeRequests = Effect.replicateEffect(allow("42"), 3)

const limitsAndForgets = Effect.gen(function*() {
  assert.deepEqual(yield* threeRequests, [true, true, false])
  yield* TestClock.adjust("1 minute")
  assert.equal(yield* allow("42"), true)
  yield* Console.log("The limit holds for a minute.")
})

const outage = Memcached.intercept(() => Effect.fail(new TimedOut({ server: "test", sent: false })))

const failsOpen = Effect.gen(function*() {
  assert.deepEqual(yield* threeRequests, [true, true, true])
  yield* Console.log("An outage blocks nobody.")
})

await Effect.all([limitsAndForgets, Effect.provide(failsOpen, outage)]).pipe(
  Effect.provide(Layer.merge(MemcachedMemory.layer(), TestContext.TestContext)),
  Effect.runPromise
)

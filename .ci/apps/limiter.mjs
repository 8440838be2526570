// The rate limiter of Effect 3, which came to its package later than the persistence did.
import * as RateLimiter from "@effect/experimental/RateLimiter"
import { Effect, Layer } from "effect"
import { MemcachedAscii } from "effect-memcached"
import * as MemcachedRateLimiter from "effect-memcached/MemcachedRateLimiter"
import assert from "node:assert/strict"

const program = Effect.gen(function*() {
  const limiter = yield* RateLimiter.make
  for (const algorithm of ["fixed-window", "token-bucket"]) {
    const consume = limiter.consume({ key: "k", algorithm, limit: 2, window: "1 hour" })
    assert.deepEqual([(yield* consume).remaining, (yield* consume).remaining], [1, 0])
    assert.equal((yield* Effect.flip(consume)).reason, "Exceeded")
  }
})

const store = MemcachedRateLimiter.layer({ name: process.argv[3] })
await Effect.runPromise(
  Effect.provide(program, Layer.provide(store, MemcachedAscii.layer({ servers: process.argv[2] })))
)
console.log("ok")

import { Memcached, MemcachedAscii, MemcachedLock } from "effect-memcached"
import { Deferred, Effect, Fiber, Layer, Option } from "../support/effect.js"
import { memcached } from "../support/servers.js"
import { test } from "../support/test.js"

/** The item of the lock "job". */
export const ITEM = "mutex:job"

/** So long that no test is rescued by expiry. */
export const LONG = { ttl: "1 hour" } as const

export const using = (client) => Effect.provideService(Memcached, client)

export const intercepted = (interceptor) => Effect.provide(Layer.fresh(Memcached.intercept(interceptor)))

export const isFree = Effect.map(Memcached.get(ITEM), Option.isNone)

/** A test with a real server, and a client of it. */
export const served = (name: string, body: (server) => Generator<any, void, any>) =>
  test(name, function*() {
    const server = yield* memcached()
    const client = yield* MemcachedAscii.make({ servers: server.address, timeout: "10 seconds" })
    yield* using(client)(Effect.gen(() => body(server)))
  })

/** Starts a holder of "job", and waits until its work runs. */
export const holder = (options: object = LONG, around = (call) => call) =>
  Effect.gen(function*() {
    const [started, done] = [yield* Deferred.make<void>(), yield* Deferred.make<string>()]
    const work = { interruptedAt: undefined as number | undefined }
    const fiber = yield* Effect.andThen(Deferred.succeed(started, undefined), Deferred.await(done)).pipe(
      Effect.onInterrupt(() => Effect.sync(() => work.interruptedAt = performance.now())),
      MemcachedLock.withLock("job", options),
      around,
      Effect.fork
    )
    yield* Deferred.await(started)
    return { fiber, work, finish: Effect.andThen(Deferred.succeed(done, "done"), Fiber.join(fiber)) }
  })

// Retries and timeouts. Needs MEMCACHED_SERVERS, or a memcached on 127.0.0.1:11211.
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Layer, Option, Schedule } from "effect"
import { ConnectionError, isRetryable, Memcached, MemcachedAscii } from "effect-memcached"

/** Up to three more tries where that is safe, and one second for all of them. */
const resilient = <A, E, R>(effect: Effect.Effect<A, E, R>) =>
  effect.pipe(
    Effect.retry({ while: isRetryable, times: 3, schedule: Schedule.jittered(Schedule.exponential("20 millis")) }),
    Effect.timeout("1 second")
  )

/** Stands for a bad network: the first command of each kind reaches the server, and its answer is lost. */
const cutBefore = new Set<string>()
const flaky = Memcached.intercept((command, next) =>
  Effect.tap(next(command), () => {
    if (cutBefore.has(command._tag)) return Effect.void
    cutBefore.add(command._tag)
    return new ConnectionError({ server: "flaky", operation: command._tag, sent: true })
  })
)

const program = Effect.gen(function*() {
  yield* resilient(Memcached.set("example:log", "a", { ttl: "1 minute" }))
  yield* Console.log("The set was retried.")
  yield* resilient(Memcached.append("example:log", "b")).pipe(
    Effect.catchTag("ConnectionError", () => Console.log("The append was not retried: it may have taken effect."))
  )
  yield* Console.log(`The log is ${Option.getOrNull(yield* resilient(Memcached.get("example:log")))}.`)
})

program.pipe(Effect.provide(Layer.provide(flaky, MemcachedAscii.layerConfig())), NodeRuntime.runMain)

// Steady writes and reads through the proxy of twoCopies.lua, whose address is in MEMCACHED_SERVERS.
// Stop one of its pools while this runs: nothing goes missing.
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect } from "effect"
import { Memcached, MemcachedMeta } from "effect-memcached"

const keys = Array.from({ length: 100 }, (_, i) => `example:copy:${i}`)

const round = (n: number) =>
  Effect.gen(function*() {
    yield* Memcached.setMany(keys.map((key) => [key, `${n}`]), { ttl: "1 minute" })
    yield* Effect.sleep("100 millis")
    const found = yield* Memcached.getMany(keys)
    const right = keys.filter((key) => found.get(key) === `${n}`)
    yield* Console.log(`Round ${n}: ${right.length} of ${keys.length} values are right.`)
  })

const program = Effect.forEach(Array(30).keys(), round)

program.pipe(Effect.provide(MemcachedMeta.layerConfig()), NodeRuntime.runMain)

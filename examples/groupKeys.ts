// Group keys keep related items on one server. Needs several servers in MEMCACHED_SERVERS.
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect } from "effect"
import { Memcached, MemcachedAscii } from "effect-memcached"

const cart = Array.from({ length: 30 }, (_, line) => [`example:cart:42:${line}`, `item ${line}`] as const)

const storesByServer = Effect.map(
  Memcached.stats(),
  (servers) => [...servers.values()].map((stats) => Number(stats.get("cmd_set")))
)

/** How many servers an effect stores on. */
const serversUsedBy = <E, R>(effect: Effect.Effect<void, E, R>) =>
  Effect.map(
    Effect.all([storesByServer, effect, storesByServer]),
    ([before, , after]) => after.filter((count, server) => count !== before[server]).length
  )

const program = Effect.gen(function*() {
  const spread = yield* serversUsedBy(Memcached.setMany(cart, { ttl: "1 minute" }))
  yield* Console.log(`Without a group key, the cart is on ${spread} server(s).`)

  const group = { groupKey: "user:42" }
  const together = yield* serversUsedBy(Memcached.setMany(cart, { ttl: "1 minute", ...group }))
  // A read needs the same group key to find the items.
  const found = yield* Memcached.getMany(cart.map(([key]) => key), group)
  yield* Console.log(`With one, all ${found.size} lines are on ${together} server(s).`)
})

program.pipe(Effect.provide(MemcachedAscii.layerConfig()), NodeRuntime.runMain)

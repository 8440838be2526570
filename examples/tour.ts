// `npm start`: one program, run on every layer that is at hand.
import { NodeContext, NodeRuntime } from "@effect/platform-node"
import { Config, Console, Effect, Option } from "effect"
import {
  Memcached,
  MemcachedAscii,
  MemcachedBinary,
  MemcachedMemory,
  MemcachedMeta,
  MemcachedUdp
} from "effect-memcached"
import { localServer } from "./feed/localServer.js"

const key = "tutorials"
const say = (step: string, outcome: string) => Console.log(`  ${step.padEnd(30)}${outcome}`)
const read = Effect.map(Memcached.get(key), Option.getOrElse(() => "(missing)"))
const token = Effect.map(Effect.flatten(Memcached.gets(key)), (item) => item.cas)

const tour = Effect.gen(function*() {
  yield* Memcached.delete(key)
  yield* Memcached.prepend(key, "redis").pipe(
    Effect.catchTag("NotStored", (error) => say("prepend to a missing key", error._tag))
  )

  yield* Memcached.set(key, "memcached", { ttl: "15 minutes" })
  yield* Memcached.prepend(key, "redis")
  yield* say("set, prepend, get", yield* read)

  const stale = yield* token
  yield* Memcached.append(key, ", changed meanwhile")
  yield* Memcached.cas(key, "lost", stale).pipe(
    Effect.catchTag("Exists", (error) => say("cas with a stale token", error._tag))
  )
  yield* Effect.flatMap(token, (fresh) => Memcached.cas(key, "stored", fresh, { ttl: "15 minutes" })).pipe(
    Effect.retry({ times: 3, while: (error) => error._tag === "Exists" })
  )
  yield* say("retry with a fresh token", yield* read)
})

const onEveryLayer = (defaults: { servers?: string }) => {
  const layers = {
    "ASCII": MemcachedAscii.layerConfig(defaults),
    "Binary": MemcachedBinary.layerConfig(defaults),
    "Meta": MemcachedMeta.layerConfig(defaults),
    "UDP, ASCII": MemcachedUdp.layerConfig({ ...defaults, protocol: "ascii" }),
    "UDP, binary": MemcachedUdp.layerConfig({ ...defaults, protocol: "binary" }),
    "In memory": MemcachedMemory.layer()
  }
  // A server of your own may have UDP off, or take a login in one protocol only. The tour fails if none gets through.
  return Effect.forEach(Object.entries(layers), ([name, layer]) =>
    Console.log(`\n${name}`).pipe(
      Effect.zipRight(Effect.provide(tour, layer)),
      Effect.tapError((error) => Console.log(`  Not available: ${error.message}`)),
      Effect.isSuccess
    )).pipe(
      Effect.filterOrFail((worked) => worked.slice(0, -1).includes(true), () => "No layer could reach the server.")
    )
}

const main = Effect.gen(function*() {
  if (yield* Effect.isSuccess(Config.nonEmptyString("MEMCACHED_SERVERS"))) {
    yield* Console.log("Using the servers in MEMCACHED_SERVERS.")
    return yield* onEveryLayer({})
  }
  const local = yield* Effect.option(localServer)
  if (Option.isSome(local)) {
    yield* Console.log(`Using a throwaway memcached on ${local.value}.`)
    return yield* onEveryLayer({ servers: local.value })
  }
  yield* Console.log("Using the in-memory layer: MEMCACHED_SERVERS is not set, and no memcached could be started.")
  yield* Effect.provide(tour, MemcachedMemory.layer())
})

main.pipe(Effect.scoped, Effect.provide(NodeContext.layer), NodeRuntime.runMain)

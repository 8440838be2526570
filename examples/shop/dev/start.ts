// `npm run shop`: as src/main.ts, but it finds a memcached for itself. An app of your own needs nothing of this folder.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as NodeServices from "@effect/platform-node/NodeServices"
import { Config, Console, Effect, Layer, Option, Schedule } from "effect"
import { MemcachedAscii, MemcachedMemory } from "effect-memcached/v4"
import { ChildProcess } from "effect/process"
import { type AddressInfo, createServer } from "node:net"
import { memcachedOptions, Shop, Telemetry } from "../src/Shop.ts"

const freePort = Effect.callback<number>((resume) => {
  const probe = createServer().listen(0, "127.0.0.1", () => {
    const { port } = probe.address() as AddressInfo
    probe.close(() => resume(Effect.succeed(port)))
  })
})

/** The address of a server that lives as long as the scope. Fails if memcached is not installed. */
const throwaway = Effect.gen(function*() {
  const port = `${yield* freePort}`
  const user = process.getuid?.() === 0 ? ["-u", "root"] : []
  // Detached, so that Ctrl-C does not end it before the requests in flight.
  const args = ["-l", "127.0.0.1", "-p", port, "-U", "0", ...user]
  const { pid } = yield* ChildProcess.make("memcached", args, { detached: true })
  // A crash, as when the output is piped into `head`, closes no scope.
  const kill = () => void process.kill(pid)
  yield* Effect.acquireRelease(
    Effect.sync(() => process.once("uncaughtExceptionMonitor", kill)),
    () => Effect.sync(() => process.off("uncaughtExceptionMonitor", kill))
  )
  const servers = `127.0.0.1:${port}`
  yield* MemcachedAscii.make({ servers }).pipe(
    Effect.flatMap((client) => client.version()),
    Effect.scoped,
    Effect.retry({ schedule: Schedule.spaced("20 millis"), times: 250 })
  )
  return servers
})

const AnyMemcached = Layer.unwrap(Effect.gen(function*() {
  if (yield* Effect.isSuccess(Config.NonEmptyString("MEMCACHED_SERVERS"))) {
    yield* Console.log("Using the servers in MEMCACHED_SERVERS.")
    return MemcachedAscii.layerConfig(memcachedOptions)
  }
  const local = yield* Effect.option(throwaway)
  if (Option.isSome(local)) {
    yield* Console.log(`Using a throwaway memcached on ${local.value}.`)
    return MemcachedAscii.layer({ ...memcachedOptions, servers: local.value })
  }
  yield* Console.log("Using the in-memory layer: MEMCACHED_SERVERS is not set, and no memcached could be started.")
  return MemcachedMemory.layer(memcachedOptions)
}))

// A closed terminal must end the throwaway server too.
process.on("SIGHUP", () => process.kill(process.pid, "SIGTERM"))

Shop.pipe(
  Layer.provide(AnyMemcached),
  Layer.provide([Telemetry, NodeServices.layer]),
  Layer.launch,
  NodeRuntime.runMain
)

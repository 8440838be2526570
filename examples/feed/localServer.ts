// A throwaway memcached on a free loopback port, over TCP and UDP.
import { Command } from "@effect/platform"
import { Effect, Logger, LogLevel, Schedule } from "effect"
import { MemcachedAscii } from "effect-memcached"
import { type AddressInfo, createServer } from "node:net"

const INSTALL = "Could not start memcached from PATH. Install it: `apt install memcached`, or `brew install memcached`."

const freePort = Effect.async<number>((resume) => {
  const probe = createServer().listen(0, "127.0.0.1", () => {
    const { port } = probe.address() as AddressInfo
    probe.close(() => resume(Effect.succeed(port)))
  })
})

/** The address of a server that lives as long as the scope. Fails if memcached is not installed. */
export const localServer = Effect.gen(function*() {
  const port = `${yield* freePort}`
  const user = process.getuid?.() === 0 ? ["-u", "root"] : []
  const command = Command.make("memcached", "-l", "127.0.0.1", "-p", port, "-U", port, ...user)
  const server = yield* Effect.mapError(Command.start(command), (cause) => new Error(INSTALL, { cause }))
  // On the default SIGTERM, memcached takes a second to end.
  yield* Effect.addFinalizer(() => Effect.ignore(server.kill("SIGKILL")))
  // A crash, as when the output is piped into `head`, closes no scope.
  const kill = () => void process.kill(server.pid)
  yield* Effect.acquireRelease(
    Effect.sync(() => process.once("uncaughtExceptionMonitor", kill)),
    () => Effect.sync(() => process.off("uncaughtExceptionMonitor", kill))
  )
  const servers = `127.0.0.1:${port}`
  yield* MemcachedAscii.make({ servers }).pipe(
    Effect.flatMap((client) => client.version()),
    Effect.scoped,
    Effect.retry({ schedule: Schedule.spaced("20 millis"), times: 250 }),
    // Until it listens, the client would warn that it is down.
    Logger.withMinimumLogLevel(LogLevel.Error)
  )
  return servers
}).pipe(
  // Another process may have taken the port since the probe.
  Effect.retry({ times: 1 })
)

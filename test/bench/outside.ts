// Simulates an app's environment: the network to its memcached, and the load from its users.
import { Effect } from "effect"
import { execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import { mkdirSync } from "node:fs"
import { connect } from "node:net"
import { setImmediate } from "node:timers/promises"
import { program } from "../support/programs.js"
import type { Server } from "../support/servers.js"
import type { Row } from "./rows.js"

const MICROS_EACH_WAY = 200

const child = (path: string, args: Array<unknown>, env = process.env) =>
  Effect.acquireRelease(
    Effect.sync(() => {
      const child = spawn(path, args.map(String), { env, stdio: ["ignore", "pipe", "inherit"] })
      return { child, exited: once(child, "exit") }
    }),
    ({ child, exited }) => Effect.promise(() => (child.kill(), exited))
  )

/** Starts a relay that adds network latency to a server, and returns its address. Needs Linux and a C compiler. */
export const hopTo = (server: Server) =>
  Effect.gen(function*() {
    mkdirSync(".cache", { recursive: true })
    execFileSync("cc", ["-O2", "test/bench/hop.c", "-o", ".cache/hop"], { stdio: "inherit" })
    const { stdout } = (yield* child(".cache/hop", [server.port, MICROS_EACH_WAY])).child
    return `127.0.0.1:${Number(yield* Effect.promise(() => once(stdout, "data")))}`
  })

/** Sends single bytes as Poisson arrivals, as independent users would. Only `Atomics.wait` can sleep so briefly. */
const tick = async (port: number, perSecond: number, signal: AbortSignal) => {
  const socket = connect({ host: "127.0.0.1", port, noDelay: true })
  const never = new Int32Array(new SharedArrayBuffer(4))
  await once(socket, "connect")
  for (let due = performance.now(); !signal.aborted; await setImmediate()) {
    for (let i = 0; i < 20; i++) {
      due -= 1000 * Math.log(1 - Math.random()) / perSecond
      Atomics.wait(never, 0, 0, due - performance.now())
      socket.write(".")
    }
  }
  socket.end()
}

/** Generates the row's load on an app until the scope closes. */
export const load = ({ callers, perSecond, work }: Row, ports) => {
  if (work === "steady") return Effect.forkScoped(Effect.promise((signal) => tick(ports.ticks, perSecond, signal)))
  if (work !== "web") return Effect.void
  const { env, path } = program("wrk")
  return child(path, ["-t", 1, "-c", callers, "-d", "120s", `http://127.0.0.1:${ports.web}/`], env)
}

// What surrounds an app: the network between it and its server, and whoever sends it requests.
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

/** The address at which the server is a network hop away. It needs Linux and a C compiler. */
export const hopTo = (server: Server) =>
  Effect.gen(function*() {
    mkdirSync(".cache", { recursive: true })
    execFileSync("cc", ["-O2", "test/bench/hop.c", "-o", ".cache/hop"], { stdio: "inherit" })
    const { stdout } = (yield* child(".cache/hop", [server.port, MICROS_EACH_WAY])).child
    return `127.0.0.1:${Number(yield* Effect.promise(() => once(stdout, "data")))}`
  })

/** Sends single bytes at random moments, as independent users would. Only `Atomics.wait` can wait so briefly. */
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

/** Keeps up the row's requests to an app, for as long as the scope is open. */
export const load = ({ callers, perSecond, work }: Row, ports) => {
  if (work === "steady") return Effect.forkScoped(Effect.promise((signal) => tick(ports.ticks, perSecond, signal)))
  if (work !== "web") return Effect.void
  const { env, path } = program("wrk")
  return child(path, ["-t", 1, "-c", callers, "-d", "120s", `http://127.0.0.1:${ports.web}/`], env)
}

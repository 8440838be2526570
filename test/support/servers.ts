// Real servers on free loopback ports, each owned by a scope.
import { type ChildProcess, spawn } from "node:child_process"
import { once } from "node:events"
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import * as Net from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { Effect } from "./effect.js"
import { memcachedWithTls, program } from "./programs.js"

const children = new Set<ChildProcess>()
process.once("exit", () => children.forEach((child) => child.kill("SIGKILL")))

/**
 * Whether any thread of a process is still running. SIGSTOP reaches threads one by one, and until then any of them may
 * reply. Always false outside Linux.
 */
const stillRuns = (pid: number) =>
  existsSync(`/proc/${pid}/task`)
  && readdirSync(`/proc/${pid}/task`).some((id) =>
    !/\) [TtZ] /.test(readFileSync(`/proc/${pid}/task/${id}/stat`, "utf8"))
  )

/** Finds a free port below the ephemeral range, so that no outgoing connection takes it while its server restarts. */
export const freePort = async (): Promise<number> => {
  const port = 12_000 + Math.floor(Math.random() * 20_000)
  const probe = Net.createServer().listen(port, "127.0.0.1")
  const free = await once(probe, "listening").then(() => true, () => false)
  await new Promise((resolve) => probe.close(resolve))
  return free ? port : freePort()
}

/** Whether a server accepts connections on the port. */
export const listens = (port: number) => {
  const probe = Net.connect(port, "127.0.0.1")
  return once(probe, "connect").then(() => true, () => false).finally(() => probe.destroy())
}

/** A temporary folder that is removed when the scope closes. */
export const tempFolder = Effect.acquireRelease(
  Effect.sync(() => mkdtempSync(join(tmpdir(), "effect-memcached-"))),
  (folder) => Effect.sync(() => rmSync(folder, { recursive: true, force: true }))
)

const launch = async (name: "memcached" | "nutcracker", args: Array<string>, ready: () => unknown, extra = {}) => {
  const { env, path } = args.includes("-Z") ? memcachedWithTls() : program(name)
  const child = spawn(path, args, { env: { ...env, ...extra }, stdio: ["ignore", "ignore", "pipe"] })
  let stderr = ""
  child.stderr.on("data", (chunk) => stderr = (stderr + chunk).slice(-2000))
  const exited = once(child, "close").then(() => void children.delete(child))
  children.add(child)
  const stop = () => (child.kill("SIGKILL"), exited)
  for (let waited = 0; !await ready(); waited += 5) {
    if (!children.has(child) || waited > 20_000) {
      throw await stop().then(() => new Error(`${name} failed: ${stderr}`))
    }
    await sleep(5)
  }
  return { pid: child.pid!, stop }
}

/**
 * How to start a test server. `args` and `env` are passed to memcached, and `unix` makes it listen on a unix socket.
 */
export interface ServerOptions {
  args?: Array<string>
  env?: Record<string, string>
  host?: string
  port?: number
  udp?: boolean
  unix?: boolean
}

/** A memcached that can be killed and started again on the same port. */
export const memcached = ({ args = [], env = {}, host = "127.0.0.1", udp = false, ...options }: ServerOptions = {}) =>
  Effect.gen(function*() {
    const folder = yield* tempFolder
    const readyFile = join(folder, options.unix ? "socket" : "ports")
    let port = options.port ?? (yield* Effect.promise(freePort))
    let running: Awaited<ReturnType<typeof launch>>
    const start = async () => {
      rmSync(readyFile, { force: true })
      const where = options.unix ? ["-s", readyFile] : ["-l", host, "-p", `${port}`, "-U", udp ? `${port}` : "0"]
      const user = process.getuid?.() === 0 ? ["-u", "root"] : []
      running = await launch("memcached", [...where, ...user, "-t", "1", ...args], () => existsSync(readyFile), {
        ...env,
        MEMCACHED_PORT_FILENAME: join(folder, "ports")
      })
    }
    // Another test process may take the port between the check and the start.
    const firstStart = () => start().catch(async () => (port = options.port ?? await freePort(), start()))
    yield* Effect.acquireRelease(Effect.promise(firstStart), () => Effect.promise(() => running.stop()))
    return {
      host,
      port,
      address: options.unix ? readyFile : host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`,
      kill: Effect.promise(() => running.stop()),
      start: Effect.promise(start),
      signal: (signal: NodeJS.Signals) =>
        Effect.promise(async () => {
          process.kill(running.pid, signal)
          while (signal === "SIGSTOP" && stillRuns(running.pid)) await sleep(1)
        }),
      /** Sends ASCII commands on a separate connection, and returns the server's whole reply as latin1. */
      raw: (commands: string | Buffer) =>
        Effect.promise(async () => {
          const socket = Net.connect(port, host).end(commands)
          return Buffer.concat(await socket.toArray()).toString("latin1")
        })
    }
  })

/** A server that `memcached` has started. */
export type Server = Effect.Effect.Success<ReturnType<typeof memcached>>

/** Starts `count` servers. */
export const several = (count: number, options?: ServerOptions) => Effect.replicateEffect(memcached(options), count)

/** The servers' addresses, for the `servers` option. */
export const addresses = (servers: ReadonlyArray<{ address: string }>) => servers.map(({ address }) => address)

/** twemproxy in front of the servers. */
export const twemproxy = (servers: ReadonlyArray<Server>) =>
  Effect.gen(function*() {
    const folder = yield* tempFolder
    const [port, statsPort] = [yield* Effect.promise(freePort), yield* Effect.promise(freePort)]
    const [config, log] = [join(folder, "nutcracker.yml"), join(folder, "log")]
    const list = servers.map(({ address }) => `    - ${address}:1\n`).join("")
    writeFileSync(
      config,
      `pool:\n  listen: 127.0.0.1:${port}\n  hash: md5\n  distribution: ketama\n  servers:\n${list}`
    )
    const args = ["-c", config, "-o", log, "-a", "127.0.0.1", "-s", `${statsPort}`]
    yield* Effect.acquireRelease(
      Effect.promise(() => launch("nutcracker", args, () => listens(port))),
      ({ stop }) => Effect.promise(stop)
    )
    return { address: `127.0.0.1:${port}` }
  })

/** memcached's own proxy, which spreads keys over the servers. */
export const builtInProxy = (servers: ReadonlyArray<Server>) =>
  Effect.flatMap(tempFolder, (folder) => {
    const backends = servers.map(({ address }) => `"${address}"`).join()
    const config = `pools{ all = { backends = { ${backends} } } }\nroutes{ default = route_direct{ child = "all" } }\n`
    writeFileSync(join(folder, "proxy.lua"), config)
    return memcached({ args: ["-o", `proxy_config=routelib,proxy_arg=${join(folder, "proxy.lua")}`] })
  })

// Fault injection on loopback: TCP and UDP proxies that simulate a bad network or a bad server.
import type { Memcached } from "effect-memcached"
import * as Dgram from "node:dgram"
import { once } from "node:events"
import * as Net from "node:net"
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises"
import { Effect } from "./effect.js"
import { memcached } from "./servers.js"

/** A TCP server that hands each connection to `serve`. */
export const listener = (serve: (socket: Net.Socket) => void) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      const sockets = new Set<Net.Socket>()
      const counts = { accepted: 0 }
      const server = Net.createServer({ noDelay: true }, (socket) => {
        counts.accepted++
        sockets.add(socket)
        serve(socket.on("error", () => {}).on("close", () => sockets.delete(socket)))
      })
      await once(server.listen(0, "127.0.0.1"), "listening")
      const { port } = server.address() as Net.AddressInfo
      return { server, sockets, counts, port, address: `127.0.0.1:${port}` }
    }),
    ({ server, sockets }) =>
      Effect.promise(() => {
        for (const socket of sockets) socket.destroy()
        return once(server.close(), "close")
      })
  )

/** The faults that a proxy injects. A test may change them at any time. */
export interface Faults {
  /** Milliseconds by which to delay each fragment of a reply. */
  delay: number
  /** Forward replies in fragments of at most this many bytes. */
  split: number
  /** Drop requests and replies. */
  silent: boolean
  /** Once: forward only this many bytes of the next reply, then reset the connection. */
  cut: number | undefined
  /** Change each reply. */
  tamper: ((reply: Buffer) => Buffer) | undefined
}

/** The settings of a healthy proxy. */
export const noFaults = (): Faults => ({ delay: 0, split: Infinity, silent: false, cut: undefined, tamper: undefined })

/** A TCP proxy in front of a real server, which records requests and injects `faults`. */
export const proxy = (target: { host: string; port: number }, { record = true } = {}) =>
  Effect.gen(function*() {
    const faults = noFaults()
    const requests: Array<Buffer> = []
    let held: Promise<void> | undefined
    const forward = async (upstream: Net.Socket, client: Net.Socket) => {
      for await (const received of upstream) {
        if (held !== undefined) await held
        const reply: Buffer = faults.tamper?.(received) ?? received
        const { cut } = faults
        faults.cut = undefined
        const end = Math.min(reply.length, cut ?? Infinity)
        for (let at = 0; at < end && !faults.silent && !client.destroyed;) {
          if (faults.delay > 0) await sleep(faults.delay)
          client.write(reply.subarray(at, at = Math.min(end, at + faults.split)))
          if (at < end) await nextTurn()
        }
        if (cut !== undefined) client.resetAndDestroy()
      }
    }
    const front = yield* listener((client) => {
      const upstream = Net.connect({ host: target.host, port: target.port, noDelay: true })
      client.on("close", () => upstream.end()).on("data", (chunk) => {
        if (record) requests.push(chunk)
        if (!faults.silent) upstream.write(chunk)
      })
      forward(upstream, client).then(() => client.end(), () => client.destroy())
    })
    return {
      ...front,
      faults,
      /** One buffer for each read from a client. On loopback, that is one for each of the client's writes. */
      requests,
      sent: () => Buffer.concat(requests).toString("latin1"),
      /** Withholds replies until the returned function is called. */
      hold: () => {
        let release: () => void
        held = new Promise((resolve) => release = resolve)
        return () => (held = undefined, release())
      },
      inject: (bytes: string | Buffer) => front.sockets.forEach((socket) => socket.write(bytes)),
      reset: () => front.sockets.forEach((socket) => socket.resetAndDestroy())
    }
  })

/** A bound UDP socket. */
export const udpSocket = Effect.acquireRelease(
  Effect.promise(async () => {
    const socket = Dgram.createSocket({ type: "udp4", recvBufferSize: 4 * 1024 * 1024 })
    await once(socket.bind(0, "127.0.0.1"), "listening")
    return socket
  }),
  (socket) => Effect.promise(() => once(socket.close(), "close"))
)

type Deliver = (datagram: Buffer) => void

/** A UDP relay in front of a real server. `hooks.reply` decides what becomes of each datagram from the server. */
export const relay = (target: { port: number }) =>
  Effect.gen(function*() {
    const [front, back] = [yield* udpSocket, yield* udpSocket]
    const hooks = { reply: (datagram: Buffer, deliver: Deliver) => deliver(datagram) }
    const requests: Array<Buffer> = []
    const clientPorts = new Map<number, number>()
    /** Every combination of client port and request id seen so far. */
    const uses = new Set<string>()
    let open = true
    yield* Effect.addFinalizer(() => Effect.sync(() => open = false))
    front.on("message", (datagram, { port }) => {
      clientPorts.set(datagram.readUInt16BE(0), port)
      uses.add(`${port} ${datagram.readUInt16BE(0)}`)
      requests.push(datagram)
      back.send(datagram, target.port, "127.0.0.1")
    })
    back.on("message", (datagram) => {
      const port = clientPorts.get(datagram.readUInt16BE(0))
      hooks.reply(datagram, (bytes) => open && front.send(bytes, port, "127.0.0.1"))
    })
    return { address: `127.0.0.1:${front.address().port}`, hooks, requests, clientPorts, uses }
  })

/** A client that is connected to a real server through a proxy. */
export const proxied = (make, options = {}) =>
  Effect.gen(function*() {
    const server = yield* memcached()
    const wire = yield* proxy(server)
    const client: Memcached = yield* make({ servers: wire.address, timeout: "10 seconds", ...options })
    yield* client.get("connect")
    wire.requests.length = 0
    return { server, wire, client }
  })

/** A TCP proxy that rewrites requests and replies as latin1 text, to imitate a server that the tests cannot run. */
export const rewritingProxy = (
  target: { port: number },
  { reply = (text: string) => text, request = (text: string) => text }
) =>
  listener((client) => {
    const upstream = Net.connect({ host: "127.0.0.1", port: target.port, noDelay: true }).on("error", () => {})
    upstream.on("data", (chunk) => client.write(reply(chunk.toString("latin1")), "latin1")).on(
      "close",
      () => client.end()
    )
    client.on("data", (chunk) => upstream.write(request(chunk.toString("latin1")), "latin1")).on(
      "close",
      () => upstream.end()
    )
  })

/** A TCP proxy that limits the client's uploads to `rate` bytes a second. */
export const throttled = (target: { port: number }, rate: number) =>
  listener(async (client) => {
    const upstream = Net.connect({ host: "127.0.0.1", port: target.port }).on("error", () => {})
    upstream.pipe(client.on("close", () => upstream.destroy()))
    let due = performance.now()
    try {
      for await (const chunk of client) {
        upstream.write(chunk)
        due = Math.max(due, performance.now() - 20) + 1000 * chunk.length / rate
        if (due > performance.now()) await sleep(due - performance.now())
      }
    } catch {
      // The client has hung up.
    }
  })

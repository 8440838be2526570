// The endpoint is a mock, written from ElastiCache's documentation of `config get cluster`. The nodes are real.
import { MemcachedAscii } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Fiber, Stream } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { listener, proxy } from "../support/proxy.js"
import { addresses, memcached, several } from "../support/servers.js"
import { eventually, fails, range, test, until } from "../support/test.js"

const configuration = (version: number, nodes: Array<string>) => {
  const body = `${version}\n${nodes.join(" ")}\n`
  return `CONFIG cluster 0 ${body.length}\r\n${body}\r\nEND\r\n`
}
const node = ({ port }: { port: number }) => `127.0.0.1||${port}`

const endpoint = (reply: string) =>
  Effect.gen(function*() {
    const state = { reply }
    const server = yield* listener((socket) =>
      socket.on("data", (line) => socket.write(`${line}` === "config get cluster\r\n" ? state.reply : "ERROR\r\n"))
    )
    /** Answers this from now on, and waits until it has been polled. */
    const publish = (reply: string) =>
      Effect.suspend(() => {
        state.reply = reply
        const seen = server.counts.accepted
        return until(() => server.counts.accepted > seen + 1)
      })
    return { publish, options: { servers: server.address, discovery: { interval: "10 millis" } } }
  })

const names = (client) => Effect.map(client.version(), (versions) => [...versions.keys()])

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("nodes join and leave with no failed command", function*() {
    const nodes = yield* several(3, { udp })
    const { options, publish } = yield* endpoint(configuration(1, nodes.slice(0, 2).map(node)))
    const client = yield* make({ ...options, timeout: "5 seconds" })
    expect(yield* names(client)).toEqual(addresses(nodes.slice(0, 2)))
    let busy = true
    const round = client.setMany(range(50).map((i) => [`k${i}`, "v"]))
    const load = yield* Effect.fork(Effect.repeat(round, { while: () => busy }))
    yield* publish(configuration(2, nodes.map(node)))
    expect(yield* names(client)).toEqual(addresses(nodes))
    yield* publish(configuration(3, nodes.slice(1).map(node)))
    expect(yield* names(client)).toEqual(addresses(nodes.slice(1)))
    busy = false
    yield* Fiber.join(load)
  })
})

test("a node that stays keeps its connection, and one that leaves keeps none", function*() {
  const [stays, leaves] = yield* Effect.flatMap(several(2), Effect.forEach((server) => proxy(server)))
  const { options, publish } = yield* endpoint(configuration(1, [stays, leaves].map(node)))
  const client = yield* MemcachedAscii.make(options)
  yield* client.version()
  yield* publish(configuration(2, [node(stays)]))
  yield* until(() => leaves.sockets.size === 0)
  yield* client.version()
  expect(stays.counts.accepted).toBe(1)
})

test("a failed, empty, malformed or briefly older answer keeps the last list", function*() {
  const [a, b] = yield* several(2)
  const { options, publish } = yield* endpoint(configuration(5, [`node-a.invalid|127.0.0.1|${a.port}`, node(b)]))
  const client = yield* MemcachedAscii.make({ ...options, timeout: "500 millis" })
  const bad = [[], [node(b), "junk"], ["127.0.0.1||0"]].map((nodes) => configuration(6, nodes))
  for (const reply of ["ERROR\r\n", "", ...bad, configuration(4, [node(b)])]) {
    yield* publish(reply)
    expect(yield* names(client)).toEqual([`node-a.invalid:${a.port}`, b.address])
  }
})

test("without a list the layer starts, says why commands fail, and recovers", function*() {
  const [server] = yield* several(1)
  const { options, publish } = yield* endpoint("ERROR\r\n")
  const client = yield* MemcachedAscii.make(options)
  for (const effect of [client.get("k"), client.flush(), Stream.runDrain(client.keys())]) {
    expect((yield* fails("ConnectionError", effect)).message).toContain("not a configuration endpoint")
  }
  yield* publish(configuration(1, [node(server)]))
  yield* eventually(client.set("k", "v"))
})

test("a lower version is followed if its nodes have new addresses, or if it stays", function*() {
  const [old, other] = yield* several(2)
  const moved = yield* memcached({ host: "127.0.0.2", port: old.port })
  const at = (ip: string) => `node-a.invalid|${ip}|${old.port}`
  const { options, publish } = yield* endpoint(configuration(7, [at("127.0.0.1")]))
  const client = yield* MemcachedAscii.make(options)
  yield* publish(configuration(3, [at("127.0.0.2")]))
  yield* client.set("k", "moved")
  expect(yield* moved.raw("get k\r\n")).toContain("moved")
  yield* publish(configuration(1, [at("127.0.0.2"), node(other)]))
  yield* eventually(Effect.filterOrFail(names(client), ({ length }) => length === 2))
})

import { isRetryable, MemcachedAscii, MemcachedBinary } from "effect-memcached"
import * as Tls from "node:tls"
import { inspect } from "node:util"
import { describe, expect } from "vitest"
import { Effect, Option, Redacted, Stream } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { listener, proxy } from "../support/proxy.js"
import { certificates, loginServer, PASSWORD } from "../support/secure.js"
import { memcached } from "../support/servers.js"
import { eventually, fails, range, test, together } from "../support/test.js"

const auth = { username: "bob@test", password: Redacted.make(PASSWORD) }

const works = (making) =>
  Effect.gen(function*() {
    const client = yield* making
    const value = "é".repeat(300_000)
    yield* client.set("k", value)
    for (const found of yield* together(3, () => client.get("k"))) expect(Option.getOrNull(found) === value).toBe(true)
    return client
  })

const refuses = (tag: string, making) => Effect.flatMap(making, (client) => fails(tag, client.set("k", "v")))

describe.each(tcpLayers)("$name", ({ listsKeys, make, name }) => {
  test("TLS verifies the certificate and the name", function*() {
    const { args, ca } = yield* certificates
    const { address, port } = yield* memcached({ args })
    const client = yield* works(make({ servers: `localhost:${port}`, tls: { ca } }))
    if (listsKeys) expect(yield* Stream.runCount(client.keys())).toBe(1)
    yield* works(make({ servers: address, tls: { ca, servername: "localhost" } }))
    yield* works(make({ servers: address, tls: { rejectUnauthorized: false } }))
    for (const options of [{ servers: `localhost:${port}`, tls: true }, { servers: address, tls: { ca } }]) {
      const error = yield* refuses("ConnectionError", make(options))
      expect(error.message).toMatch(/certificate/)
      expect([error.sent, isRetryable(error)]).toEqual([false, false])
    }
    yield* refuses("ConnectionError", make({ servers: address }))
  })

  test("TLS presents a client certificate", function*() {
    const { ca, client, mutualArgs } = yield* certificates
    const servers = `localhost:${(yield* memcached({ args: mutualArgs })).port}`
    yield* works(make({ servers, tls: { ca, ...client } }))
    yield* refuses("ConnectionError", make({ servers, tls: { ca } }))
  })

  test("logs in on each new connection, by option or by URL", function*() {
    const server = yield* loginServer(name)
    const client = yield* works(make({ servers: server.address, auth, pool: { size: 2 } }))
    if (listsKeys) expect(yield* Stream.runCount(client.keys())).toBe(1)
    yield* server.kill
    yield* server.start
    yield* eventually(client.set("k", "v"))
    yield* works(make({ servers: `memcached://bob%40test:${encodeURIComponent(PASSWORD)}@${server.address}` }))
  })

  test("logs in over TLS", function*() {
    const { args, ca } = yield* certificates
    yield* works(make({ servers: `localhost:${(yield* loginServer(name, args)).port}`, tls: { ca }, auth }))
  })

  test("a wrong or missing login is an AuthError, without the password and without a storm", function*() {
    const wire = yield* proxy(yield* loginServer(name))
    const client = yield* make({ servers: wire.address, auth: { ...auth, password: "hunter3" } })
    for (const _ of range(200)) {
      const error = yield* Effect.delay(fails("AuthError", client.set("never-sent", "v")), 2)
      expect(inspect(error) + JSON.stringify(error)).not.toContain("hunter")
    }
    expect(wire.counts.accepted).toBeLessThan(8)
    expect(wire.sent()).not.toContain("never-sent")
    yield* refuses("AuthError", make({ servers: wire.address }))
    yield* fails("AuthError", (yield* make({ servers: wire.address })).get("k"))
  })
})

test("a server that wants no login does not keep the password", function*() {
  const server = yield* memcached()
  const client = yield* MemcachedAscii.make({ servers: server.address, auth })
  expect(yield* client.get("effect-memcached:login")).toEqual(Option.none())
  expect(yield* Stream.runCount(client.keys())).toBe(0)
  yield* refuses("AuthError", MemcachedBinary.make({ servers: server.address, auth }))
})

test("TLS sends the host's name, but no IP address, as the server name", function*() {
  const { server } = yield* certificates
  const names: Array<string | false> = []
  const tlsServer = Tls.createServer(server, (socket) => (names.push(socket.servername), socket.destroy()))
  const { address, port } = yield* listener((socket) => tlsServer.emit("connection", socket))
  for (const servers of [`localhost:${port}`, address]) {
    yield* refuses("ConnectionError", MemcachedAscii.make({ servers, tls: { rejectUnauthorized: false } }))
  }
  expect(names).toEqual(["localhost", false])
})

import { describe, expect } from "vitest"
import { Effect, makeNet, Option } from "../support/effect.js"
import { networkLayers, tcpLayers } from "../support/layers.js"
import { memcached } from "../support/servers.js"
import { eventually, fails, test, together } from "../support/test.js"

const serves = (client) =>
  together(50, (i) =>
    Effect.gen(function*() {
      yield* client.set(`k${i}`, "memcached")
      yield* client.prepend(`k${i}`, `${i}`)
      expect(yield* client.get(`k${i}`)).toEqual(Option.some(`${i}memcached`))
    }))

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("IPv6", function*() {
    const { address } = yield* memcached({ udp, host: "::1" })
    const client = yield* make({ servers: address })
    yield* serves(client)
    expect([...(yield* client.version()).keys()]).toEqual([address])
  })
})

describe.each(tcpLayers)("$name", ({ make }) => {
  test("a unix socket", function*() {
    const { address } = yield* memcached({ unix: true })
    yield* serves(yield* make({ servers: address }))
    yield* serves(yield* make({ servers: address, socket: makeNet }))
  })

  test("a platform socket, across a restart", function*() {
    const server = yield* memcached()
    const client = yield* make({ servers: server.address, socket: makeNet })
    yield* serves(client)
    yield* together(20, (i) => client.set(`large${i}`, new Uint8Array(500_000)))
    yield* server.kill
    yield* fails("ConnectionError", client.get("k"))
    yield* server.start
    yield* eventually(serves(client))
  })

  test("a socket function that throws, fails or never opens", function*() {
    const cases = [
      ["ConnectionError", () => JSON.parse("{")],
      ["ConnectionError", () => Effect.fail(new Error("no tunnel"))],
      ["TimedOut", () => Effect.never]
    ] as const
    for (const [tag, socket] of cases) {
      const client = yield* make({ servers: "127.0.0.1:1", socket, timeout: "100 millis" })
      expect((yield* fails(tag, client.get("k"))).sent).toBe(false)
    }
  })
})

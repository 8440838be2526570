import { MemcachedAscii, MemcachedBinary, MemcachedMeta } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Exit, Fiber, metrics, Scope } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { proxied } from "../support/proxy.js"
import { certificates } from "../support/secure.js"
import { addresses, memcached, several, twemproxy } from "../support/servers.js"
import { eventually, fails, logged, range, test, together, until } from "../support/test.js"

const upGauge = (port: number) =>
  Effect.map(
    metrics,
    (all) =>
      all.find(({ labels, name }) => name === "memcached.server.up" && labels["server.port"] === `${port}`)?.value
  )

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("a server that goes down and comes back is logged once each way, and shows in a gauge", function*() {
    const [flaky, steady] = yield* several(2, { udp })
    const { lines, value: client } = yield* logged(make({ servers: addresses([flaky, steady]), telemetry: true }))
    const gauges = Effect.all([upGauge(flaky.port), upGauge(steady.port)])
    expect(yield* gauges).toEqual([1, 1])
    yield* flaky.kill
    for (const _ of range(10)) yield* Effect.delay(together(100, () => fails("ConnectionError", client.version())), 30)
    expect(yield* gauges).toEqual([0, 1])
    yield* flaky.start
    yield* until(() => lines.length > 1)
    yield* client.version()
    expect(yield* gauges).toEqual([1, 1])
    expect(lines).toEqual([
      expect.stringMatching(`^WARN.*${flaky.address} is down.*ECONNREFUSED`),
      `INFO memcached server ${flaky.address} is back.`
    ])
  })

  test("the gauge is 1 while any client has the server up, as during a reload", function*() {
    const { address: servers, port } = yield* memcached({ udp })
    const scopes = yield* Effect.replicateEffect(Scope.make(), 10)
    for (const scope of scopes) yield* Scope.extend(make({ servers, telemetry: true }), scope)
    for (const scope of scopes) {
      expect(yield* upGauge(port)).toBe(1)
      yield* Scope.close(scope, Exit.void)
    }
    expect(yield* upGauge(port)).toBe(0)
  })

  test("connections are counted by their pool and their state", function*() {
    const [server, other] = yield* several(2, { udp })
    const counts = Effect.map(
      metrics,
      (all) =>
        ["used", "idle"].map((state) =>
          all.find(({ labels, name }) =>
            name === "db.client.connection.count" && labels["db.client.connection.state"] === state
            && labels["db.client.connection.pool.name"] === server.address
          )?.value
        )
    )
    const become = (...expected) => eventually(Effect.filterOrFail(counts, (now) => `${now}` === `${expected}`))
    yield* Effect.scoped(Effect.gen(function*() {
      const options = { pool: { size: 3 }, timeout: "1 hour", telemetry: true }
      const client = yield* make({ servers: addresses([server, other]), ...options })
      const readAll = client.getMany(range(300).map(String))
      yield* readAll
      yield* become(0, 3)
      yield* server.signal("SIGSTOP")
      const reading = yield* Effect.fork(readAll)
      yield* become(3, 0)
      yield* Effect.andThen(server.signal("SIGCONT"), Fiber.join(reading))
      yield* become(0, 3)
    }))
    expect(yield* counts).toEqual([0, 0])
  })
})

test("a layer that meets the wrong thing says what to try", function*() {
  const { args, ca } = yield* certificates
  const [plain, secure] = [yield* memcached(), yield* memcached({ args })]
  const [text, binary] = [yield* memcached({ args: ["-B", "ascii"] }), yield* memcached({ args: ["-B", "binary"] })]
  const cases = [
    [MemcachedAscii, secure, {}, "set the tls option"],
    [MemcachedBinary, secure, {}, "set the tls option"],
    [MemcachedMeta, plain, { tls: { ca } }, "leave the tls option out"],
    [MemcachedBinary, text, {}, "use MemcachedAscii"],
    [MemcachedBinary, yield* twemproxy([plain]), {}, "use MemcachedAscii"],
    [MemcachedAscii, binary, {}, "use MemcachedBinary"]
  ]
  for (const [layer, { address }, options, advice] of cases) {
    const client = yield* layer.make({ servers: address, timeout: "300 millis", ...options })
    for (const _ of range(3)) expect((yield* Effect.flip(client.get("k"))).message).toContain(advice)
  }
})

test("a server that has answered before gets no such advice", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make, { timeout: "200 millis" })
  wire.faults.silent = true
  for (const _ of range(3)) expect((yield* fails("TimedOut", client.get("k"))).message).not.toContain("TLS")
})

test("only timeouts in a row make a server down: an answer, or a return, starts the count anew", function*() {
  const { lines, value: { client, wire } } = yield* logged(proxied(MemcachedAscii.make, { timeout: "300 millis" }))
  const silent = (times: number) =>
    Effect.gen(function*() {
      wire.faults.silent = true
      for (const _ of range(times)) yield* fails("TimedOut", client.get("k"))
      wire.faults.silent = false
    })
  for (const _ of range(2)) yield* Effect.andThen(silent(1), client.get("k"))
  expect(lines).toEqual([])
  yield* silent(2)
  yield* until(() => lines.length === 2)
  yield* Effect.andThen(silent(1), client.get("k"))
  expect(lines).toEqual([expect.stringContaining("is down"), expect.stringContaining("is back")])
})

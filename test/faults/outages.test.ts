// Servers that die, stall and return, and a process that is too busy to listen.
import { isRetryable } from "effect-memcached"
import Dns from "node:dns"
import { syncBuiltinESMExports } from "node:module"
import { setImmediate as nextIteration } from "node:timers/promises"
import { describe, expect, vi } from "vitest"
import { Effect, Fiber, Option } from "../support/effect.js"
import { networkLayers, tcpLayers } from "../support/layers.js"
import { listener, proxied } from "../support/proxy.js"
import { addresses, memcached, several } from "../support/servers.js"
import { block, eventually, fails, range, slow, test, together } from "../support/test.js"

const { some } = Option

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("starts without its server, and serves within 3 seconds of its return", function*() {
    const server = yield* memcached({ udp })
    yield* server.kill
    const client = yield* make({ servers: server.address, timeout: "1 hour" })
    yield* fails("ConnectionError", client.get("k"))
    const error = yield* fails("ConnectionError", client.append("k", "v", { noreply: true }))
    expect([error.sent, isRetryable(error)]).toEqual([false, true])
    expect(error.message).toContain("ECONNREFUSED")
    yield* server.start
    yield* eventually(client.set("k", "v"), 3000)
  })

  test("a silent server times its callers out, then fails them at once, and slows no other", function*() {
    const servers = yield* several(2, { udp })
    const client = yield* make({
      servers: addresses(servers),
      timeout: "300 millis",
      distribution: "modula",
      hash: "crc"
    })
    const [onSilent, onHealthy] = ["é", "foo"]
    yield* client.setMany([[onSilent, "v"], [onHealthy, "v"]])
    yield* servers[0].signal("SIGSTOP")
    let ended = false
    const waiting = yield* Effect.fork(
      together(200, () => Effect.tap(fails("TimedOut", client.get(onSilent)), () => ended = true))
    )
    expect(yield* client.get(onHealthy)).toEqual(some("v"))
    expect(ended).toBe(false)
    yield* Fiber.join(waiting)
    yield* Effect.repeat(fails("TimedOut", client.get(onSilent)), { while: ({ sent }) => sent, times: 4 })
    const twoIterations = Effect.promise(() => nextIteration().then(nextIteration))
    const atOnce = yield* Effect.raceFirst(Effect.flip(client.get(onSilent)), twoIterations)
    expect(atOnce).toMatchObject({ _tag: "TimedOut", sent: false })
    yield* servers[0].signal("SIGCONT")
    expect(yield* eventually(client.get(onSilent), 3000)).toEqual(some("v"))
  })

  test("a tight loop of quiet writes, or of failures, lets the event loop turn", function*() {
    const server = yield* memcached({ udp })
    const client = yield* make({ servers: server.address })
    const callsInOneIteration = Effect.gen(function*() {
      let [calls, turned] = [0, false]
      setImmediate(() => turned = true)
      for (; !turned; calls++) yield* Effect.ignore(client.set("k", "v".repeat(100), { noreply: true }))
      return calls
    })
    yield* client.get("k")
    expect(yield* callsInOneIteration).toBeLessThan(1000)
    yield* server.kill
    yield* Effect.repeatN(Effect.ignore(client.get("k")), 3)
    expect(yield* callsInOneIteration).toBeLessThan(1000)
  })

  test("a blocked event loop does not time a healthy server out", function*() {
    const server = yield* memcached({ udp })
    const client = yield* make({ servers: server.address, timeout: "200 millis" })
    // While connecting, before the write, and after it.
    for (const later of [queueMicrotask, queueMicrotask, setImmediate]) {
      later(() => block(450))
      yield* client.set("k", "v")
    }
    expect(yield* client.get("k")).toEqual(some("v"))
  })

  slow(test)("100,000 commands at once do not time out", function*() {
    const server = yield* memcached({ udp })
    const client = yield* make({ servers: server.address })
    yield* client.set("n", "0")
    yield* together(100_000, () => client.increment("n"))
    expect(yield* client.get("n")).toEqual(some("100000"))
  })

  test("a name is looked up again after a reconnect", function*() {
    const old = yield* memcached({ udp })
    const next = yield* memcached({ udp, host: "127.0.0.2", port: old.port })
    let address = old.host
    const realLookup = Dns.lookup
    const lookup = vi.spyOn(Dns, "lookup").mockImplementation((name, options, callback) =>
      name === "localhost"
        ? process.nextTick(callback, null, [{ address, family: 4 }])
        : realLookup(name, options, callback)
    )
    syncBuiltinESMExports()
    yield* Effect.addFinalizer(() => Effect.sync(() => (lookup.mockRestore(), syncBuiltinESMExports())))
    const client = yield* make({ servers: `localhost:${old.port}` })
    yield* client.set("k", "old")
    address = next.host
    yield* old.kill
    yield* eventually(client.set("k", "new"))
    expect(yield* next.raw("get k\r\n")).toContain("new")
  })
})

describe.each(tcpLayers)("$name", ({ make }) => {
  test("a server that is killed mid-flight fails every caller", function*() {
    const server = yield* memcached()
    const client = yield* make({ servers: server.address, timeout: "1 hour" })
    yield* client.get("k")
    yield* server.signal("SIGSTOP")
    const callers = yield* Effect.fork(together(100, () => fails("ConnectionError", client.increment("k"))))
    yield* Effect.sleep(50)
    yield* server.kill
    for (const error of yield* Fiber.join(callers)) expect([error.sent, isRetryable(error)]).toEqual([true, false])
  })

  test("silence in a login or a TLS handshake times out, with nothing sent", function*() {
    const silent = yield* listener(() => {})
    for (const options of [{ auth: { username: "bob", password: "x" } }, { tls: true }]) {
      const client = yield* make({ servers: silent.address, timeout: "100 millis", ...options })
      expect((yield* fails("TimedOut", client.append("k", "v"))).sent).toBe(false)
    }
  })

  test("a server that hangs up on everyone meets no storm of connections", function*() {
    const hangingUp = yield* listener((socket) => socket.destroy())
    const client = yield* make({ servers: hangingUp.address })
    for (const _ of range(300)) yield* Effect.delay(fails("ConnectionError", client.get("k")), 2)
    expect(hangingUp.counts.accepted).toBeLessThan(20)
  })

  test("a cut after the write: a read is retried, and an append is not doubled", function*() {
    const { client, wire } = yield* proxied(make)
    const retry = Effect.retry({ while: isRetryable, times: 3 })
    yield* client.set("k", "a")
    wire.faults.cut = 0
    expect((yield* fails("ConnectionError", retry(client.append("k", "b")))).sent).toBe(true)
    wire.faults.cut = 10
    expect(yield* retry(client.get("k"))).toEqual(some("ab"))
  })

  test("a command that is interrupted before its write is not sent", function*() {
    const { client, wire } = yield* proxied(make)
    const interruptSoon = (effect) =>
      Effect.flatMap(Effect.tap(Effect.fork(effect), Effect.yieldNow()), Fiber.interrupt)
    yield* interruptSoon(client.set("dropped", "v"))
    yield* interruptSoon(client.setMany({ dropped: "v" }))
    yield* interruptSoon(client.batch([{ _tag: "Delete", key: "dropped" }]))
    yield* interruptSoon(Effect.uninterruptible(client.set("a", "v")))
    yield* interruptSoon(Effect.onInterrupt(Effect.never, () => Effect.orDie(client.set("b", "v"))))
    yield* interruptSoon(Effect.zipRight(client.set("c", "v", { noreply: true }), Effect.never))
    expect((yield* client.getMany(["a", "b", "c"])).size).toBe(3)
    expect(wire.sent()).not.toContain("dropped")
  })

  test("noreply writes to a server that has stopped reading wait, and then time out", function*() {
    const notReading = yield* listener((socket) => socket.pause())
    const client = yield* make({ servers: notReading.address, timeout: "500 millis" })
    const value = new Uint8Array(10_000)
    let accepted = 0
    const writes = Effect.forEach(
      range(20_000),
      () => Effect.tap(client.set("k", value, { noreply: true }), () => accepted++)
    )
    expect((yield* fails("TimedOut", writes)).sent).toBe(false)
    // Ours are 2 MiB at most; the rest is in the system's buffers.
    expect(accepted * value.length).toBeLessThan(20_000_000)
  })
})

test("a restarted server gives its cas tokens anew, so an old one can match a newer item", function*() {
  const server = yield* memcached()
  const client = yield* tcpLayers[0].make({ servers: server.address, timeout: "10 seconds" })
  yield* client.set("k", "before")
  const { cas } = Option.getOrThrow(yield* client.gets("k"))
  yield* Effect.andThen(server.kill, server.start)
  yield* eventually(client.set("k", "after"))
  yield* client.cas("k", "from before", cas)
  expect(yield* client.get("k")).toEqual(some("from before"))
})

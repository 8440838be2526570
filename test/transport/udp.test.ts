import { MemcachedUdp } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Either, Fiber, Option } from "../support/effect.js"
import { udpLayers } from "../support/layers.js"
import { relay, udpSocket } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { memcached } from "../support/servers.js"
import { eventually, fails, range, slow, test, together, until } from "../support/test.js"

const relayed = (make, options = {}) =>
  Effect.gen(function*() {
    const server = yield* memcached({ udp: true })
    const wire = yield* relay(server)
    return { server, wire, client: yield* make({ servers: wire.address, timeout: "5 seconds", ...options }) }
  })

const pattern = (key: string, size: number) => range(size / 10).map((i) => `${key}${i}`.padEnd(10)).join("")
const preload = (server, key: string, value: string) => server.raw(`set ${key} 0 0 ${value.length}\r\n${value}\r\n`)
const longest = { flags: 0xffffffff, ttl: "365 days" } as const

test("binary takes 1368 bytes of key, value, flags and expiry, and not 1369", function*() {
  const { client, wire } = yield* relayed(MemcachedUdp.make, { protocol: "binary", keyPrefix: "p:" })
  const value = (size: number) => "v".repeat(size - "p:k".length)
  const { message } = yield* fails("WriteFailure", client.set("k", value(1361)))
  expect(message).toMatch(/"k" takes 1401 bytes.*limit of 1400/)
  yield* fails("WriteFailure", client.cas("k", value(1361), 1n))
  yield* fails("WriteFailure", client.prepend("k", value(1369), { noreply: true }))
  yield* fails("WriteFailure", client.setMany({ a: "fits", k: value(1361) }))
  yield* client.set("k", value(1360), longest)
  yield* fails("Exists", client.cas("k", value(1360), 2n ** 64n - 1n))
  yield* client.prepend("k", value(1368))
  expect(wire.requests.map(({ length }) => length)).toEqual([1400, 1400, 1400])
})

test("ascii takes 1335 bytes of prefix, key and value, 1318 for cas, and all that fits 1400", function*() {
  const { client, wire } = yield* relayed(MemcachedUdp.make, { keyPrefix: "p:" })
  const value = (size: number) => "v".repeat(size - "p:k".length)
  for (const op of ["set", "add", "replace"]) yield* client[op]("k", value(1335), { ...longest, noreply: true })
  yield* client.prepend("k", value(1335), { noreply: true })
  yield* client.cas("k", value(1318), 2n ** 64n - 1n, { ...longest, noreply: true })
  yield* fails("WriteFailure", client.set("k", value(1376)))
  yield* client.set("k", value(1375))
  expect(wire.requests.map(({ length }) => length).slice(5)).toEqual([1400])
})

describe.each(udpLayers)("$name", ({ make }) => {
  test("reads a value whose datagrams come repeated and out of order", function*() {
    const { client, server, wire } = yield* relayed(make)
    const { below } = seeded(3)
    wire.hooks.reply = (datagram, deliver) =>
      range(1 + below(3)).forEach(() => setTimeout(deliver, below(20), datagram))
    const entries = ["a", "b", "c"].map((key) => [key, pattern(key, 100_000)] as const)
    for (const [key, value] of entries) yield* preload(server, key, value)
    expect([...yield* client.getMany(["a", "none", "b", "c"])]).toEqual(entries)
  })

  test("a loss is a timeout, and never a miss or mixed bytes", function*() {
    const { client, server, wire } = yield* relayed(make, { timeout: "300 millis" })
    const entries = range(6).map((i) => [`k${i}`, pattern(`k${i}`, i % 2 ? 10 : 4000)] as const)
    for (const [key, value] of entries) yield* preload(server, key, value)
    const { below, next } = seeded(4)
    wire.hooks.reply = (datagram, deliver) => next() > 0.05 && setTimeout(deliver, below(5), datagram)
    const results = yield* together(100, () => Effect.either(client.getMany(entries.map(([key]) => key))))
    for (const result of results) {
      if (Either.isRight(result)) expect([...result.right]).toEqual(entries)
      else expect(result.left._tag).toBe("TimedOut")
    }
    expect(new Set(results.map(({ _tag }) => _tag)).size).toBe(2)
  })

  // Each order names the fragments of the replies `a` and `b` as they arrive.
  for (
    const [when, size, order] of [
      ["a fragment differs", 4000, "a0 b0 b1 b2 a1 a2"],
      ["the counts differ", 5000, "a0 b0 a1 a2"],
      ["a first mixture made no sense", 3900, "a0 a1 b2 b0 a1 b2"]
    ] as const
  ) {
    test(`two replies to a copied request give no value when ${when}`, function*() {
      const { client, server, wire } = yield* relayed(make, { timeout: "500 millis" })
      const back = yield* udpSocket
      const [a, b]: Array<Array<Buffer>> = [[], []]
      const whole = (fragments: Array<Buffer>) => until(() => fragments.length === fragments[0]?.readUInt16BE(4))
      let forward
      wire.hooks.reply = (datagram, deliver) => (a.push(datagram), forward = deliver)
      back.on("message", (datagram) => b.push(datagram))
      yield* preload(server, "k", "a".repeat(4000))
      const reading = yield* Effect.fork(fails("TimedOut", client.get("k")))
      yield* whole(a)
      yield* preload(server, "k", "b".repeat(size))
      back.send(wire.requests[0], server.port, "127.0.0.1")
      yield* whole(b)
      for (const [reply, fragment] of order.split(" ")) forward({ a, b }[reply][fragment])
      yield* Fiber.join(reading)
    })
  }

  test("a late reply, junk, and another sender's datagram are dropped", function*() {
    const { client, wire } = yield* relayed(make, { timeout: "300 millis" })
    const stranger = yield* udpSocket
    yield* client.setMany({ a: "AAAA", b: "BBBB" })
    let late: Buffer
    wire.hooks.reply = (datagram) => late = datagram
    expect((yield* fails("TimedOut", client.get("a"))).sent).toBe(true)
    wire.hooks.reply = (datagram, deliver) => {
      const forged = Buffer.from(datagram.toString("latin1").replace("BBBB", "EVIL"), "latin1")
      stranger.send(forged, wire.clientPorts.get(datagram.readUInt16BE(0)), "127.0.0.1")
      for (const junk of [late, Buffer.of(1), Buffer.concat([datagram.subarray(0, 8), Buffer.from("junk\r\n")])]) {
        deliver(junk)
      }
      setTimeout(deliver, 20, datagram)
    }
    expect(yield* client.get("b")).toEqual(Option.some("BBBB"))
  })

  test("after a timeout the ids go on, so a late miss cannot answer a new request", function*() {
    const { client, wire } = yield* relayed(make, { timeout: "100 millis" })
    wire.hooks.reply = () => {}
    for (const key of ["a", "b"]) yield* fails("TimedOut", client.get(key))
    const [first, second] = wire.requests.map((datagram) => datagram.readUInt16BE(0))
    expect(second).toBe((first + 1) % 65_536)
  })

  test("the key noreply is deleted like any other", function*() {
    const { client } = yield* relayed(make)
    yield* client.set("noreply", "v")
    expect([yield* client.delete("noreply"), yield* client.delete("noreply")]).toEqual([true, false])
  })

  test("noreply is fire and forget", function*() {
    const { client, server, wire } = yield* relayed(make)
    wire.hooks.reply = () => {}
    yield* client.set("k", "v", { noreply: true })
    yield* until(() => wire.requests.length === 1)
    expect(yield* server.raw("get k\r\n")).toContain("VALUE")
  })

  test("noreply writes to a silent server return at once, up to a bound on memory", function*() {
    const socket = yield* udpSocket
    for (const [size, concurrency] of [[1, 1], [1, "unbounded"], [1000, 1], [1000, "unbounded"]]) {
      const client = yield* make({ servers: `127.0.0.1:${socket.address().port}`, timeout: "2 seconds" })
      let returned = 0
      const write = (i: number) =>
        Effect.tap(client.set(`k${i}`, "v".repeat(size), { noreply: true }), () => returned++)
      yield* Effect.timeoutOption(Effect.forEach(range(5000), write, { concurrency }), "700 millis")
      expect(returned).toBeGreaterThan(size === 1 ? 1000 : 500)
      expect(returned).toBeLessThan(size === 1 ? 3000 : 1100)
    }
  })

  test("and over a slow link they all arrive, as they were at the call, though the layer closes", function*() {
    const server = yield* memcached({ udp: true })
    const wire = yield* relay(server)
    wire.hooks.reply = (datagram, deliver) => setTimeout(deliver, 20, datagram)
    const value = new Uint8Array(1)
    yield* Effect.scoped(Effect.gen(function*() {
      const client = yield* make({ servers: wire.address, timeout: "1 second" })
      for (const i of range(1000)) yield* client.set(`k${i}`, value.fill(48 + i % 10), { noreply: true })
    }))
    const reader = yield* make({ servers: server.address, timeout: "5 seconds" })
    const found = yield* reader.getMany(range(1000).map((i) => `k${i}`))
    expect([...found.values()]).toEqual(range(1000).map((i) => `${i % 10}`))
  })

  test("and lost replies cost none of them", function*() {
    const { client, server, wire } = yield* relayed(make, { timeout: "2 seconds" })
    let replies = 0
    wire.hooks.reply = (datagram, deliver) => replies++ % 100 >= 3 && deliver(datagram)
    for (const i of range(3000)) yield* client.set(`k${i}`, "v", { noreply: true })
    yield* eventually(Effect.filterOrFail(server.raw("stats\r\n"), (stats) => stats.includes("curr_items 3000\r")))
  })

  slow(test)("bursts of 10,000 lose nothing, quiet or not", function*() {
    const server = yield* memcached({ udp: true })
    const client = yield* make({ servers: server.address, timeout: "5 seconds" })
    const value = (i: number) => `${i}`.padEnd(1300)
    yield* together(10_000, (i) => client.set(`k${i}`, value(i), { noreply: i < 5000 }))
    const found = yield* together(10_000, (i) => client.get(`k${i}`))
    expect(found.filter((text, i) => Option.getOrNull(text) !== value(i))).toEqual([])
    yield* preload(server, "large", pattern("k", 100_000))
    expect((yield* together(300, () => client.get("large"))).every(Option.isSome)).toBe(true)
  })

  test("bursts from eight clients fit the buffer of a server that is busy", function*() {
    const server = yield* memcached({ udp: true })
    const clients = yield* together(8, () => make({ servers: server.address, timeout: "5 seconds" }))
    const keys = range(100).map((i) => `k${i}`)
    // A new channel starts with a narrower window.
    for (const client of clients) yield* client.setMany(keys.map((key) => [key, "v"]))
    yield* server.signal("SIGSTOP")
    yield* Effect.fork(Effect.delay(server.signal("SIGCONT"), 200))
    for (const found of yield* together(8, (i) => clients[i].getMany(keys))) expect(found.size).toBe(100)
  })

  test("a request whose caller leaves while it waits for the window is never sent", function*() {
    const { client, server, wire } = yield* relayed(make)
    yield* client.get("k")
    yield* server.signal("SIGSTOP")
    yield* Effect.timeoutOption(together(100, () => client.set("k", "v")), 100)
    yield* server.signal("SIGCONT")
    yield* client.get("k")
    expect(wire.requests.length).toBeLessThanOrEqual(2 + 16)
  })

  slow(test)("when the ids run out it takes a new socket, so no id is used twice on one", function*() {
    const { client, wire } = yield* relayed(make)
    yield* client.set("k", "v")
    expect((yield* client.getMany(range(66_000).map((i) => i % 2 ? "k" : "none"))).size).toBe(1)
    expect(wire.uses.size).toBe(66_001)
  })
})

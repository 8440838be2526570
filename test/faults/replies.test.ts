// Replies that are late, split, unasked, or not for us.
import { Command, MemcachedAscii, MemcachedBinary, MemcachedMeta } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, MAJOR, Option } from "../support/effect.js"
import { networkLayers, tcpLayers } from "../support/layers.js"
import { isAtLeast } from "../support/programs.js"
import { listener, proxied } from "../support/proxy.js"
import { loginServer } from "../support/secure.js"
import { memcached } from "../support/servers.js"
import { fails, logged, range, test, together, until } from "../support/test.js"

const { some } = Option

describe.each(tcpLayers)("$name", ({ make, name }) => {
  test("a reply that comes after the timeout reaches nobody", function*() {
    const { client, wire } = yield* proxied(make, { timeout: "300 millis" })
    yield* client.setMany({ a: "A", b: "B" })
    wire.faults.delay = 450
    expect(yield* fails("TimedOut", client.get("a"))).toMatchObject({ sent: true, key: "a", server: wire.address })
    wire.faults.delay = 0
    expect(yield* client.get("b")).toEqual(some("B"))
    yield* Effect.sleep(250)
    expect(yield* client.get("b")).toEqual(some("B"))
  })

  test("the reply to an interrupted caller reaches nobody, and the connection lives", function*() {
    const { client, wire } = yield* proxied(make)
    yield* client.setMany({ a: "A", b: "B" })
    wire.faults.delay = 100
    yield* fails(MAJOR === 3 ? "TimeoutException" : "TimeoutError", Effect.timeout(client.get("a"), 10))
    expect(yield* Effect.race(client.get("a"), Effect.as(Effect.sleep(10), "lost"))).toBe("lost")
    expect(yield* client.get("b")).toEqual(some("B"))
    expect(wire.counts.accepted).toBe(1)
  })

  test("the reply to another request is refused", function*() {
    const { client, wire } = yield* proxied(make)
    yield* client.setMany({ a: "secret", b: "B" })
    let first: Buffer
    wire.faults.tamper = (reply) => first ??= reply
    yield* client.get("a")
    expect((yield* fails("ProtocolError", client.get("b"))).message).not.toContain("secret")
  })

  test("a reply that nobody asked for drops the connection", function*() {
    const { client, wire } = yield* proxied(make)
    for (const stray of ["END\r\n", "EN", "\x81"]) {
      yield* client.set("k", "v")
      wire.inject(Buffer.from(stray, "latin1"))
      yield* until(() => wire.sockets.size === 0)
      expect(yield* client.get("k")).toEqual(some("v"))
    }
    wire.faults.tamper = () => Buffer.from("ERROR Too many open connections\r\n")
    for (const error of yield* together(3, () => fails("ConnectionError", client.get("k")))) {
      expect(error.message).toContain("Too many open connections")
    }
  })

  test("a server at its connection limit says so", function*() {
    const server = yield* memcached({ args: ["-c", "30"] })
    const errors = yield* Effect.forEach(
      range(30),
      () =>
        Effect.flatMap(make({ servers: server.address }), (client) => client.get("k")).pipe(
          Effect.match({ onFailure: (error) => [error._tag], onSuccess: () => [] })
        )
    )
    expect(new Set(errors.flat())).toEqual(new Set(["ConnectionError"]))
  })

  test("replies may come one byte at a time", function*() {
    const { client, wire } = yield* proxied(make)
    wire.faults.split = 1
    yield* client.setMany({ a: "naïve 🙂", b: "END\r\n" })
    yield* client.add("a", "x", { noreply: true })
    expect([...yield* client.getMany(["a", "none", "b"])]).toEqual([["a", "naïve 🙂"], ["b", "END\r\n"]])
  })

  test("a reply that trickles without end times out", function*() {
    const { client, wire } = yield* proxied(make, { timeout: "300 millis" })
    yield* client.set("k", "v".repeat(10_000))
    Object.assign(wire.faults, { split: 1, delay: 20 })
    yield* fails("TimedOut", client.get("k"))
  })

  test("a declared 4 GB, or a line with no end, is refused at once", function*() {
    const huge = {
      ascii: "VALUE k 0 4000000000\r\n",
      meta: "VA 4000000000 O1\r\n",
      binary: Buffer.from(`8100000004000000ee6b280000000001${"00".repeat(8)}`, "hex")
    }[name]
    for (const reply of [huge, "ERROR".repeat(2000)]) {
      const server = yield* listener((socket) => socket.once("data", () => socket.write(reply)))
      const client = yield* make({ servers: server.address, timeout: "1 hour" })
      expect((yield* fails("ProtocolError", client.get("k"))).message).toContain("over the limit of")
    }
  })

  test("a full server's error reply reaches its own caller only", function*() {
    const server = yield* memcached({
      args: ["-M", "-m", "2", "-I", "512k", "-o", `slab_chunk_max=${isAtLeast("1.6.45") ? 256 : 262_144}`]
    })
    const client = yield* make({ servers: server.address })
    yield* client.set("small", "v")
    const value = "v".repeat(100_000)
    const error = yield* fails("ServerError", Effect.forEach(range(100), (i) => client.set(`k${i}`, value)))
    expect(error.message).toContain("out of memory")
    yield* client.set("quiet", value, { noreply: true })
    expect(yield* client.get("small")).toEqual(some("v"))
    expect((yield* fails("ServerError", client.set("k", value.repeat(6)))).message).toContain("maxItemSize")
  })
})

test("a binary flush without the login that the server demands is an AuthError", function*() {
  const client = yield* MemcachedBinary.make({ servers: (yield* loginServer("binary")).address })
  yield* fails("AuthError", client.flush())
})

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("on a server that forbids it, a flush fails alone", function*() {
    const server = yield* memcached({ udp, args: ["-F"] })
    const { lines, value: client } = yield* logged(make({ servers: server.address, timeout: "10 seconds" }))
    yield* fails("ServerError", client.flush())
    yield* client.set("k", "v")
    const outcomes = yield* together(100, (i) => i % 10 ? client.get("k") : fails("ServerError", client.flush()))
    expect(outcomes.filter(Option.isOption)).toEqual(Array(90).fill(some("v")))
    expect(lines).toEqual([])
  })

  test("on a server without tokens, cas never stores", function*() {
    const server = yield* memcached({ udp, args: ["-C"] })
    const client = yield* make({ servers: server.address })
    yield* client.set("k", "old")
    for (const token of [0n, 5n]) {
      yield* fails("Exists", client.cas("k", "new", token))
      yield* client.cas("k", "new", token, { noreply: true })
      yield* fails("NotFound", client.cas("none", "new", token))
    }
    expect([...yield* client.getMany(["k", "none"])]).toEqual([["k", "old"]])
  })
})

test("an ASCII error that may belong to a noreply write shifts no reply", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make)
  yield* client.set("taken", "v")
  wire.faults.tamper = (reply) => Buffer.concat([Buffer.from("SERVER_ERROR out of memory\r\n"), reply])
  const [, , add] = yield* client.batch([
    Command.Set.make({ key: "quiet", value: "v", noreply: true }),
    Command.Set.make({ key: "loud", value: "v" }),
    Command.Add.make({ key: "taken", value: "v" })
  ])
  yield* fails("ProtocolError", add)
})

test("a flood of statistics, or of quiet failures, is cut off", function*() {
  const flooding = (line: string) =>
    listener((socket) => {
      const chunk = line.repeat(1000)
      let left = 2000
      const pour = () => left-- > 0 && socket.write(chunk, (error) => error || pour())
      const start = () =>
        socket.once("data", (line) => `${line}` === "version\r\n" ? socket.write("VERSION 1.6.18\r\n", start) : pour())
      start()
    })
  const talker = yield* MemcachedAscii.make({ servers: (yield* flooding("STAT name some-value\r\n")).address })
  expect((yield* fails("ProtocolError", talker.stats())).message).toContain("over the limit")
  const client = yield* MemcachedMeta.make({ servers: (yield* flooding("NS\r\n")).address })
  yield* client.add("k", "v", { noreply: true })
  yield* fails("ProtocolError", client.get("k"))
})

test("the wrong protocol fails, and does not hang", function*() {
  const server = yield* memcached({ args: ["-B", "ascii"] })
  const client = yield* MemcachedBinary.make({ servers: server.address, timeout: "300 millis" })
  expect(["TimedOut", "ProtocolError", "ConnectionError"]).toContain((yield* Effect.flip(client.get("k")))._tag)
})

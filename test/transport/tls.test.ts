// memcached leaves the end of a TLS record unread if it does not fit its buffer, until further bytes come.
import { isRetryable, Memcached, MemcachedAscii } from "effect-memcached"
import * as Tls from "node:tls"
import { describe, expect } from "vitest"
import { Effect, Either, Fiber, makeNet, makeTls, Option } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { listener, rewritingProxy } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { memcached } from "../support/servers.js"
import { fails, logged, range, slow, test, together } from "../support/test.js"
import { tls, tlsServer } from "../support/tls.js"

const entriesOf = (prefix: string, sizes: Array<number>) =>
  sizes.map((size, i): [string, string] => [`${prefix}:${i}`, `${prefix}:${i}`.padEnd(size, "v")])

const storesAll = (client, entries: Array<[string, string]>, options?) =>
  Effect.gen(function*() {
    yield* client.setMany(entries, options)
    const found = yield* client.getMany(entries.map(([key]) => key))
    expect(entries.filter(([key, value]) => found.get(key) !== value).map(([key]) => key)).toEqual([])
  })

/** One write after another, so that no later one rescues a write that has stalled. */
const storesRandomSizes = (client, rounds: number, seed: number) =>
  Effect.gen(function*() {
    const { below, pick } = seeded(seed)
    yield* storesAll(client, entriesOf("even", Array(20).fill(1000)))
    yield* Effect.all([client.set("large", "v".repeat(20_000)), client.get("other")], { concurrency: 2 })
    for (const round of range(rounds)) {
      const largest = pick([100, 1000, 5000, 40_000])
      const sizes = range(1 + below(pick([10, 400_000 / largest]))).map(() => below(largest))
      yield* storesAll(client, entriesOf(`${seed}`, sizes), { noreply: round % 5 === 4 })
    }
  })

const WAYS = { "the tls option": { tls }, "the socket option": { socket: (server) => makeTls({ ...server, ...tls }) } }

describe.each(tcpLayers)("$name", ({ make }) => {
  for (const [way, options] of Object.entries(WAYS)) {
    slow(test)(`pipelined writes of any size are answered, with ${way}`, function*() {
      const { address } = yield* tlsServer()
      const client = yield* make({ servers: address, timeout: "5 seconds", ...options })
      yield* storesRandomSizes(client, 120, 1)
      // Writes that follow each other closely must not be joined again below.
      for (const round of range(20)) yield* together(4, (i) => storesRandomSizes(client, 1, 4 * round + i))
      expect((yield* client.stats()).get(address).get("total_connections")).toMatch(/^[12]$/)
    })
  }

  test("so they are through a socket that joins writes before it encrypts them", function*() {
    const { host, port } = yield* tlsServer()
    const tunnel = yield* listener((client) => {
      const upstream = Tls.connect({ host, port, ...tls }).on("error", () => {})
      const held: Array<Buffer> = []
      const forward = () => upstream.write(Buffer.concat(held.splice(0)))
      client.on("data", (chunk) => held.push(chunk) === 1 && setTimeout(forward, 10)).on("close", () => upstream.end())
      upstream.pipe(client)
    })
    yield* storesRandomSizes(yield* make({ servers: tunnel.address, timeout: "5 seconds", socket: makeNet }), 8, 2)
    expect(tunnel.counts.accepted).toBe(1)
  })

  test("a damaged record is an ordinary broken connection, wherever the bit flips", function*() {
    const server = yield* tlsServer()
    const flip = { reply: -1, request: -1 }
    const flipping = (way: string) => (text: string) => {
      const [bytes, at] = [Buffer.from(text, "latin1"), flip[way]]
      flip[way] = -1
      if (at >= 0) bytes[at] ^= 0x80
      return bytes.toString("latin1")
    }
    const { address } = yield* rewritingProxy(server, { reply: flipping("reply"), request: flipping("request") })
    const { lines, value: client } = yield* logged(make({ servers: address, tls, timeout: "5 seconds" }))
    // The record's type, its version, its length, and its body.
    for (const [way, at] of ["reply", "request"].flatMap((way) => [0, 1, 2, 3, 8].map((at) => [way, at]))) {
      yield* client.set("k", "v")
      flip[way] = at
      const outcome = Either.merge(yield* Effect.either(client.get("k")))
      // TLS 1.3 ignores a part of the version.
      if (Option.isOption(outcome)) expect([outcome, at]).toEqual([Option.some("v"), 2])
      else expect([outcome._tag, isRetryable(outcome)], outcome.message).toEqual(["ConnectionError", true])
    }
    expect(lines).toEqual([])
  })

  slow(test)("100 callers each set, prepend, cas and store 1 MB in one setMany", function*() {
    const { address } = yield* tlsServer({ args: ["-m", "512"] })
    const caller = (id: number) =>
      Effect.gen(function*() {
        const key = `tutorials:${id}`
        yield* Memcached.set(key, "memcached")
        yield* Memcached.prepend(key, "redis")
        const { cas } = yield* Effect.flatten(Memcached.gets(key))
        expect(yield* Memcached.get(key)).toEqual(Option.some("redismemcached"))
        yield* Memcached.cas(key, `${id}`, cas)
        yield* fails("Exists", Memcached.cas(key, "stale", cas))
        yield* storesAll(Memcached, entriesOf(`${id}`, Array(100).fill(10_000)))
        expect(yield* Memcached.get(key)).toEqual(Option.some(`${id}`))
      })
    const client = make({ servers: address, tls, timeout: "10 seconds" })
    // First alone, since the next caller's bytes would rescue a write that has stalled.
    yield* Effect.provideServiceEffect(Effect.andThen(caller(100), together(100, caller)), Memcached, client)
  })
})

test("with the socket option, a large write needs no second command to be read", function*() {
  const server = yield* tlsServer()
  const client = yield* MemcachedAscii.make({
    servers: server.address,
    timeout: "1 hour",
    ...WAYS["the socket option"]
  })
  for (const size of range(40)) yield* client.setMany(entriesOf("k", Array(20 + size).fill(1000)))
  // A busy machine may delay a reply for long enough to trigger a ping. Without the workaround, about every other write does.
  expect(Number(/cmd_get (\d+)/.exec(yield* server.raw("stats\r\n"))[1])).toBeLessThan(5)
})

const SLOW_WAYS = { "plain TCP": {}, "a plain socket option": { socket: makeNet }, ...WAYS }

for (const [way, options] of Object.entries(SLOW_WAYS)) {
  test(`bytes that a stalled server has not taken are not written over, with ${way}`, function*() {
    const server = yield* (way in WAYS ? tlsServer : memcached)({ args: ["-m", "256"] })
    const client = yield* MemcachedAscii.make({ servers: server.address, timeout: "30 seconds", ...options })
    yield* client.get("connect")
    yield* server.signal("SIGSTOP")
    // More than the system buffers, in writes of their own, as text of one byte a character and of two.
    const entries = range(1600).map((i): [string, string] => [`k${i}`, `${i}${i % 2 ? "é" : "e"}`.repeat(1000)])
    const fibers = yield* Effect.forEach(entries, (entry) => Effect.delay(Effect.fork(client.set(...entry)), 1))
    yield* server.signal("SIGCONT")
    yield* Effect.forEach(fibers, Fiber.join)
    const found = yield* client.getMany(entries.map(([key]) => key))
    expect(entries.filter(([key, value]) => found.get(key) !== value).map(([key]) => key)).toEqual([])
  })
}

// What the process around the client does: async contexts, freezes, load, and exits.
import { Codec, Command, Memcached, MemcachedAscii, MemcachedCache } from "effect-memcached"
import { AsyncLocalStorage } from "node:async_hooks"
import Dns from "node:dns"
import { describe, expect, vi } from "vitest"
import { Effect, Either, Fiber } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { listener, proxied, proxy } from "../support/proxy.js"
import { script } from "../support/script.js"
import { memcached } from "../support/servers.js"
import { block, eventually, fails, onEveryLayer, range, slow, test, together, until } from "../support/test.js"
import { tls, tlsServer } from "../support/tls.js"

onEveryLayer((test) => {
  test("each request keeps its own AsyncLocalStorage, whatever it waits for", function*() {
    const client = yield* Memcached
    const storage = new AsyncLocalStorage()
    const own = Effect.sync(() => storage.getStore())
    const lookup = () => Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 20, "v")))
    const cache = yield* MemcachedCache.make({ name: "c", codec: Codec.string, ttl: "1 hour", lookup })
    const calls = [
      client.get("k"),
      Effect.flip(client.replace("none", "v")),
      client.getMany(["a", "b"]),
      client.batch([Command.Get.make({ key: "k" })]),
      cache.get("k"),
      client.modify("n", () => `${storage.getStore()}`)
    ]
    for (const call of calls) {
      const request = (id: number) => storage.run(id, () => Effect.runPromise(Effect.all([call, own])))
      const results = yield* Effect.promise(
        async () => [...await Promise.all(range(30).map(request)), await request(30), await request(31)]
      )
      expect(results.map(([, id]) => id)).toEqual(range(32))
      if (call === calls.at(-1)) expect(results.map(([text]) => Number(text))).toEqual(range(32))
    }
    storage.disable()
  })
})

/** Keeps the event loop at work, in iterations of a few milliseconds, for as long as the scope lasts. */
const keepBusy = (millis: number) =>
  Effect.suspend(() => {
    let on = true
    const work = () => on && (block(millis), setImmediate(work))
    setImmediate(work)
    return Effect.addFinalizer(() => Effect.sync(() => on = false))
  })

describe.each(tcpLayers)("$name", ({ make }) => {
  test("a server that falls behind times out in a busy process too", function*() {
    const { client, wire } = yield* proxied(make, { timeout: "500 millis", mergeReads: false })
    Object.assign(wire.faults, { split: 15, delay: 100 })
    yield* keepBusy(2)
    const call = Effect.fork(Effect.either(client.get("k")))
    const calls = yield* Effect.forEach(range(200), () => Effect.delay(call, 2))
    // Without timeouts, the last would be answered after more than three seconds.
    const outcomes = yield* Effect.timeout(Effect.forEach(calls, Fiber.join), "2 seconds")
    expect(outcomes.map((outcome) => Either.merge(outcome)._tag)).toContain("TimedOut")
  })

  slow(test)("a busy process may take longer than the timeout over a large transfer", function*() {
    const server = yield* memcached({ args: ["-m", "512"] })
    const client = yield* make({ servers: server.address, timeout: "200 millis" })
    const entries = range(100).map((i) => [`k${i}`, new Uint8Array(1_000_000)])
    yield* client.get("connect")
    yield* keepBusy(30)
    yield* client.setMany(entries)
    expect((yield* client.getsMany(entries.map(([key]) => key))).size).toBe(100)
  })

  test("a steady stream of answers keeps a connection alive for longer than the timeout", function*() {
    const { client, wire } = yield* proxied(make, { timeout: "400 millis" })
    wire.faults.delay = 30
    // Two callers out of step, so that a reply is always pending.
    yield* together(2, (i) => Effect.delay(Effect.repeatN(client.get("k"), 20), 15 * i))
    expect(wire.counts.accepted).toBe(1)
  })
})

test("a name's first address is not given up because the process was blocked", function*() {
  const server = yield* memcached()
  const lookup = vi.spyOn(Dns, "lookup").mockImplementation((_, options, callback) =>
    setImmediate(() => {
      const found = ["127.0.0.1", "127.0.0.2"].map((address) => ({ address, family: 4 }))
      callback(null, ...options.all ? [found] : [found[0].address, 4])
      process.nextTick(block, 300)
    })
  )
  yield* Effect.addFinalizer(() => Effect.sync(() => lookup.mockRestore()))
  const client = yield* MemcachedAscii.make({ servers: `localhost:${server.port}` })
  yield* client.set("k", "v")
})

test("a process that is frozen for longer than its timeout and its deadline gets its reply", function*() {
  const start = yield* script(`
    const layer = { MemcachedAscii, MemcachedBinary, MemcachedUdp }[process.argv[2]]
    const runtime = ManagedRuntime.make(layer.layer({ servers: process.argv[3], timeout: 2000, deadline: 2500 }))
    await runtime.runPromise(Memcached.set("k", "v"))
    await new Promise((resolve) => {
      process.once("SIGUSR2", resolve)
      setTimeout(resolve, 30_000)
      console.log("> ready")
    })
    const reading = runtime.runPromise(Effect.match(Memcached.get("k"), { onSuccess: Option.getOrNull, onFailure: String }))
    setTimeout(() => console.log("> asked"), 10)
    console.log(">", await reading)`)
  yield* Effect.forEach(["MemcachedAscii", "MemcachedBinary", "MemcachedUdp"], (layer) =>
    Effect.gen(function*() {
      const server = yield* memcached({ udp: true })
      const { child, lines } = yield* start(layer, server.address)
      yield* until(() => lines.includes("ready"), 30_000)
      yield* server.signal("SIGSTOP")
      child.kill("SIGUSR2")
      yield* until(() => lines.includes("asked"))
      child.kill("SIGSTOP")
      yield* Effect.delay(server.signal("SIGCONT"), 3000)
      // The server has one thread, so it has sent the reply by the time that it reports the hit.
      yield* eventually(Effect.filterOrFail(server.raw("stats\r\n"), (stats) => stats.includes("get_hits 1\r")))
      child.kill("SIGCONT")
      yield* until(() => lines.length === 3)
      expect(lines[2]).toBe("v")
    }), { concurrency: 3 })
})

slow(test)(
  "a script that never disposes of its runtime exits once nothing is owed, with its writes delivered",
  function*() {
    const start = yield* script(`
    const [layer, servers, options] = process.argv.slice(2)
    const runtime = ManagedRuntime.make({ MemcachedAscii, MemcachedBinary, MemcachedUdp }[layer].layer({ servers, ...JSON.parse(options) }))
    const write = (i) => Memcached.set(layer + i, "v".repeat(1000), { noreply: true })
    console.log(">", await runtime.runPromise(Effect.isSuccess(Effect.forEach(Array(3000).keys(), write))))
    for (let i = 0; i < 3; i++) await runtime.runPromise(Effect.ignore(write(0)))`)
    const [server, dead, silent] = [yield* memcached({ udp: true }), yield* memcached(), yield* listener(() => {})]
    yield* dead.kill
    const cases = [
      ...["MemcachedAscii", "MemcachedBinary", "MemcachedUdp"].map((
        layer
      ) => [layer, server, { timeout: "1 hour", deadline: "1 hour" }, "true"]),
      ["MemcachedAscii", dead, {}, "false"],
      ["MemcachedAscii", dead, { discovery: true }, "false"],
      ["MemcachedAscii", silent, { tls: true, timeout: 1500 }, "false"]
    ]
    yield* Effect.forEach(cases, ([layer, { address }, options, outcome]) =>
      Effect.gen(function*() {
        const { exitCode, lines } = yield* start(layer, address, JSON.stringify(options))
        expect([yield* Effect.timeout(exitCode, "25 seconds"), lines]).toEqual([0, [outcome]])
      }), { concurrency: 3 })
    expect(yield* server.raw("stats\r\n")).toContain("curr_items 9000\r")
  }
)

test("noreply writes are confirmed by a round trip, before a close and before the process could exit", function*() {
  const wire = yield* proxy(yield* memcached())
  const writing = Effect.gen(function*() {
    const client = yield* MemcachedAscii.make({ servers: wire.address, timeout: "1 hour" })
    yield* client.get("connect")
    wire.requests.length = 0
    yield* client.set("k", "v", { noreply: true })
  })
  const confirmed = () => /noreply\r\nv\r\nget effect-memcached:ping\r\n$/.test(wire.sent())
  yield* Effect.scoped(writing)
  expect(confirmed()).toBe(true)
  yield* writing
  yield* until(confirmed)
})

test("building an error leaves the process's stack traces as they were", function*() {
  const client = yield* MemcachedAscii.make({ servers: (yield* memcached()).address })
  yield* fails("NotStored", client.append("none", "v"))
  expect(new Error().stack).toContain("hosts.test.ts")
})

test("a script ends by itself, though the first address of its server's name refuses", function*() {
  const start = yield* script(`
    import Dns from "node:dns"
    const found = ["127.0.0.2", "127.0.0.1"].map((address) => ({ address, family: 4 }))
    Dns.lookup = (_name, _options, then) => setImmediate(then, null, found)
    const runtime = ManagedRuntime.make(MemcachedAscii.layer({ ...JSON.parse(process.argv[2]), timeout: "20 seconds" }))
    console.log(">", await runtime.runPromise(Effect.isSuccess(Memcached.get("k"))))`)
  for (const [{ port }, more] of [[yield* memcached()], [yield* tlsServer(), { tls: { ...tls, ca: `${tls.ca}` } }]]) {
    const { exitCode, lines } = yield* start(JSON.stringify({ servers: `cache.test:${port}`, ...more }))
    expect([yield* Effect.timeout(exitCode, "25 seconds"), lines]).toEqual([0, ["true"]])
  }
})

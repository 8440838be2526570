// Each timer and clock against SIGSTOP. docs/architecture.md lists them; hosts.test.ts has timeout and deadline.
import Dns from "node:dns"
import { describe, expect } from "vitest"
import { Effect } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { listener, proxy, rewritingProxy } from "../support/proxy.js"
import { resolver } from "../support/resolver.js"
import { script } from "../support/script.js"
import { memcached } from "../support/servers.js"
import { slow, test, until } from "../support/test.js"

/** A program that can call `freeze()`, to stop itself at an exact point, and `say` what it has seen. */
const freezing = (source: string, ...args: Array<string>) =>
  Effect.gen(function*() {
    const start = yield* script(`
      import { writeSync } from "node:fs"
      import { setTimeout as sleep } from "node:timers/promises"
      const args = process.argv.slice(2)
      const say = (text) => writeSync(1, "> " + text + "\\n")
      const freeze = () => (say("frozen"), process.kill(process.pid, "SIGSTOP"))
      const layers = { ascii: MemcachedAscii, binary: MemcachedBinary, meta: MemcachedMeta }
      let runtime
      const open = (options, name = "ascii") => runtime = ManagedRuntime.make(layers[name].layer(options))
      const run = (effect) => runtime.runPromise(effect)
      const read = (key) => run(Effect.match(Memcached.get(key), { onSuccess: Option.getOrNull, onFailure: String }))
      ${source}`)
    const { child, exitCode, lines } = yield* start(...args)
    let freezes = 0
    const frozen = () => lines.filter((line) => line === "frozen").length
    return {
      /** Waits for the next freeze, and ends it after `meanwhile` and so many milliseconds. */
      thaw: (millis: number, meanwhile: Effect.Effect<unknown, unknown> = Effect.void) =>
        Effect.all([
          until(() => frozen() > freezes, 30_000),
          meanwhile,
          Effect.sleep(millis),
          Effect.sync(() => (freezes++, child.kill("SIGCONT")))
        ]),
      said: Effect.map(exitCode, (code) => [code, ...lines.filter((line) => line !== "frozen")])
    }
  })

describe.each(tcpLayers)("$name", ({ name }) => {
  slow(test)("a connection that a freeze has left idle is not used again, whatever it was doing", function*() {
    const wire = yield* proxy(yield* memcached())
    const { said, thaw } = yield* freezing(
      `open({ servers: args[0], timeout: 1000, pool: { idleTimeout: 300 } }, args[1])
      await run(Memcached.set("k", "v"))
      freeze()
      say(await read("k"))

      freeze()
      await sleep(20)
      say(await read("k"))

      await run(Memcached.set("k", "quiet", { noreply: true }))
      await new Promise(setImmediate)
      freeze()
      await sleep(20)
      say(await read("k"))

      const reading = read("k")
      await new Promise(process.nextTick).then(() => new Promise(setImmediate))
      freeze()
      say(await reading)
      say(await read("k"))`,
      wire.address,
      name
    )
    // As a NAT does: it forgets the flow, and tells neither side.
    const forget = Effect.delay(
      Effect.sync(() => wire.sockets.forEach((socket) => socket.removeAllListeners("data"))),
      100
    )
    for (const _ of ["before any timer", "after the timers", "after a noreply write", "with a reply on its way"]) {
      yield* thaw(1500, forget)
    }
    expect(yield* said).toEqual([0, "v", "v", "quiet", "quiet", "quiet"])
  })
})

slow(test)("a write that a freeze has held back keeps its order, and its expiresAt", function*() {
  const server = yield* memcached()
  const wire = yield* proxy(server)
  const { said, thaw } = yield* freezing(
    `open({ servers: args[0], timeout: 500, pool: { idleTimeout: 100 } })
    await run(Memcached.set("k", "old"))
    const [soon, late] = [new Date(Date.now() + 1000), new Date(Date.now() + 100_000)]
    await run(Memcached.set("soon", "v", { expiresAt: soon, noreply: true }))
    await run(Memcached.set("k", "new", { expiresAt: late, noreply: true }))
    freeze()
    await new Promise(setImmediate)
    say(await read("k"))
    say(await read("soon"))`,
    wire.address
  )
  yield* thaw(2000, Effect.sync(() => wire.counts.accepted = 0))
  expect([yield* said, wire.counts.accepted]).toEqual([[0, "new", "null"], 0])
  expect(Number(/set k 0 (\d+) 3 noreply/.exec(wire.sent())[1])).toBeLessThanOrEqual(98)
})

slow(test)("a poll of discovery is not given up for a freeze, and the next one follows at once", function*() {
  const [first, second] = [yield* memcached(), yield* memcached()]
  const { said, thaw } = yield* freezing(
    `let polls = 0
    const ask = async () => polls++ > 0 ? args[1] : (await sleep(1), freeze(), await sleep(20), args[0])
    open({ timeout: 1000, discovery: { source: Effect.promise(ask), interval: 1000 } })
    const names = async () => say([...(await run(Memcached.version())).keys()])
    await names()
    freeze()
    await sleep(100)
    await names()`,
    first.address,
    second.address
  )
  yield* Effect.andThen(thaw(1500), thaw(1500))
  expect(yield* said).toEqual([0, first.address, second.address])
})

slow(test)("nor is a DNS query", function*() {
  const [dns, server] = [yield* resolver, yield* memcached()]
  dns.zone["cache.test"] = [server.host]
  const { said, thaw } = yield* freezing(
    `const Dns = (await import("node:dns")).default
    Dns.setServers([args[0]])
    const { resolve4 } = Dns.promises.Resolver.prototype
    Dns.promises.Resolver.prototype.resolve4 = function(name) {
      return resolve4.call(this, name).then(async (found) => (freeze(), await sleep(20), found))
    }
    open({ servers: "cache.test:" + args[1], timeout: 1000, discovery: { source: "dns", interval: 1000 } })
    say(await read("k"))
    process.exit()`,
    Dns.getServers()[0],
    `${server.port}`
  )
  yield* thaw(1500)
  expect(yield* said).toEqual([0, "null"])
})

slow(test)("a server that has come back during a freeze is probed at once", function*() {
  const server = yield* memcached()
  yield* server.kill
  const { said, thaw } = yield* freezing(
    `open({ servers: args[0] })
    say((await read("k")).includes("ECONNREFUSED"))
    await sleep(1500)
    freeze()
    await sleep(200)
    say(await read("k"))`,
    server.address
  )
  yield* thaw(1200, server.start)
  expect(yield* said).toEqual([0, "true", "null"])
})

slow(test)("a close that a freeze interrupts still writes what is queued", function*() {
  const server = yield* memcached()
  const { said, thaw } = yield* freezing(
    `open({ servers: args[0], timeout: 1000 })
    await read("connect")
    const writing = run(Effect.uninterruptible(Memcached.setMany(Array.from(Array(200).keys(), (i) => ["k" + i, "v".repeat(100_000)]))))
    const closing = runtime.dispose()
    await new Promise(setImmediate)
    freeze()
    await Promise.allSettled([writing, closing])`,
    server.address
  )
  yield* thaw(1500)
  expect(yield* said).toEqual([0])
  expect(yield* server.raw("stats\r\n")).toContain("curr_items 200\r")
})

slow(test)("a listing does not reach its retry limit on a busy crawler", function*() {
  let busy = 3
  const { address } = yield* rewritingProxy(yield* memcached(), {
    reply: (text) => text === "END\r\n" && busy-- > 0 ? "BUSY currently processing crawler request\r\n" : text
  })
  const { said, thaw } = yield* freezing(
    `import { Stream } from "effect"
    open({ servers: args[0], timeout: 1000 })
    const counting = run(Stream.runCount(Memcached.keys()))
    await sleep(1)
    freeze()
    say(await counting)`,
    address
  )
  yield* thaw(1500)
  expect([yield* said, busy]).toEqual([[0, "0"], -1])
})

slow(test)("a freeze counts against a value in a cache's local tier, and not against a lookup", function*() {
  const server = yield* memcached()
  const { said, thaw } = yield* freezing(
    `open({ servers: args[0] })
    let lookups = 0
    const lookup = () => Effect.promise(async () => (++lookups === 1 && freeze(), await sleep(150), "v" + lookups))
    const local = { capacity: 10, ttl: "1 second" }
    const cache = await run(MemcachedCache.make({ name: "c", codec: Codec.string, ttl: "1 hour", lockFor: "1 second", local, lookup }))
    say(await Promise.all([run(cache.get("k")), run(cache.get("k"))]))
    say(await run(cache.get("k")))
    await run(Memcached.flush())
    freeze()
    say(await run(cache.get("k")))`,
    server.address
  )
  yield* Effect.andThen(thaw(1500), thaw(1500))
  expect(yield* said).toEqual([0, "v1,v1", "v1", "v2"])
})

slow(test)("modifies that a freeze interrupts each count once", function*() {
  const server = yield* memcached()
  const { said, thaw } = yield* freezing(
    `open({ servers: args[0], timeout: 1000 })
    let calls = 0
    const addOne = (old) => (++calls === 50 && freeze(), String(Number(Option.getOrThrow(old)) + 1))
    await run(Memcached.set("n", "0"))
    await Promise.all(Array.from({ length: 100 }, () => run(Memcached.modify("n", addOne))))
    say(await read("n"))`,
    server.address
  )
  yield* thaw(1500, server.raw("incr n 1000\r\n"))
  expect(yield* said).toEqual([0, "1100"])
})

slow(test)(
  "a freeze shows in a command's duration, and a name that was answered late is asked anew after one",
  function*() {
    const server = yield* memcached()
    const { said, thaw } = yield* freezing(
      `import { Metric } from "effect"
    import Dns from "node:dns"
    let lookups = 0
    Dns.lookup = (_, __, answer) => setTimeout(answer, ++lookups === 1 ? 400 : 0, null, [{ address: "127.0.0.1", family: 4 }])
    const ask = (options) => (open({ servers: "cache.test:" + args[0], ...options }), read("k"))
    say((await ask({ timeout: 100 })).includes("timed out"))
    await runtime.dispose()
    await sleep(500)
    say([String(await ask({ telemetry: true })), lookups])
    const reading = read("k")
    await Promise.resolve()
    freeze()
    await reading
    const sums = (await run(Metric.snapshot)).map((each) => (each.metricState ?? each.state).sum ?? 0)
    say(Math.max(...sums) >= 2)
    say([String(await ask({})), lookups])`,
      `${server.port}`
    )
    yield* thaw(2100)
    expect(yield* said).toEqual([0, "true", "null,1", "true", "null,2"])
  }
)

slow(test)("a freeze neither ends proxy-safe mode nor makes an endpoint's lower version accepted sooner", function*() {
  const [kept, dropped] = [yield* memcached(), yield* memcached()]
  const gets: Array<string> = []
  const front = yield* rewritingProxy(kept, {
    request: (text) => (gets.push(text), text),
    reply: (text) => gets.length === 1 ? "SERVER_ERROR backend failure\r\n" : text
  })
  let polls = 0
  const endpoint = yield* listener((socket) =>
    socket.on("data", () => {
      const [version, nodes] = polls++ === 0 ? [2, [kept, dropped]] : [1, [kept]]
      const body = `${version}\n${nodes.map(({ port }) => `127.0.0.1||${port}`).join(" ")}\n`
      // The third answer that lags would be accepted.
      if (polls <= 3) socket.write(`CONFIG cluster 0 ${body.length}\r\n${body}\r\nEND\r\n`)
    })
  )
  const { said, thaw } = yield* freezing(
    `const discovering = open({ servers: args[1], discovery: { interval: 300 } })
    const count = async () => say((await discovering.runPromise(Memcached.version())).size)
    await count()
    open({ servers: args[0] })
    await read("k")
    await sleep(450)
    freeze()
    await run(Memcached.getMany(["a", "b"]))
    await sleep(200)
    await count()
    process.exit()`,
    front.address,
    endpoint.address
  )
  yield* thaw(2100)
  expect([yield* said, gets.slice(1).join("")]).toEqual([[0, "2", "2"], "get a\r\nget b\r\n"])
  expect(polls).toBeGreaterThanOrEqual(3)
})

// The writes of concurrent modifies are coalesced, yet no caller's options, failure or interruption affects another.
import { Codec, Memcached, MemcachedAscii, MemcachedKeyValueStore } from "effect-memcached"
import { describe, expect } from "vitest"
import { Context, Effect, Either, Fiber, KeyValueStore, MAJOR, Option, Schema, withSpans } from "../support/effect.js"
import { networkLayers, tcpLayers } from "../support/layers.js"
import { proxied } from "../support/proxy.js"
import { addresses, memcached, several } from "../support/servers.js"
import { eventually, fails, found, onEveryLayer, range, test, together, until } from "../support/test.js"

const { some } = Option
const adding = (text: string) => (old) => `${Option.getOrElse(old, () => "")}${text}`
const addOne = (old) => `${Number(Option.getOrElse(old, () => "0")) + 1}`
const writesOn = (client) => Effect.map(client.stats(), (all) => Number([...all.values()][0].get("cmd_set")))

const Tenant = Context.GenericTag("Tenant")
const asTenant = (tenant: string, effect) => Effect.provideService(effect, Tenant, tenant)
const prefixed = (command, tenant) => ({ ...command, key: `${tenant}:${command.key}` })
const under = (interceptor, effect) => Effect.provide(effect, Memcached.intercept(interceptor))
const byTenant = (effect) =>
  under((command, next) => Effect.flatMap(Tenant, (id) => next(prefixed(command, id))), effect)
const openStore = (name?: string) => Effect.provide(KeyValueStore.KeyValueStore, MemcachedKeyValueStore.layer({ name }))

/** A codec that waits before it encodes. */
const after = (wait) => ({ ...Codec.string, encode: (text) => Effect.andThen(wait, Codec.string.encode(text)) })

onEveryLayer((test) => {
  test("each tenant gets its own item, in modify and in a store", function*() {
    yield* byTenant(Effect.gen(function*() {
      const store = yield* openStore()
      yield* together(300, (i) =>
        asTenant(
          `t${i % 30}`,
          Effect.gen(function*() {
            expect(yield* Memcached.modify("cart", adding(`${i % 30},`))).toMatch(new RegExp(`^(${i % 30},)+$`))
            yield* store.set(`k${i}`, `${i}`)
          })
        ))
      for (const i of range(300)) expect(yield* asTenant(`t${i % 30}`, store.get(`k${i}`))).toEqual(found(`${i}`))
    }))
    for (const i of range(30)) expect(yield* Memcached.get(`t${i}:cart`)).toEqual(some(`${i},`.repeat(10)))
  })

  test("tenants do not wait for each other's mutex", function*() {
    let arrived = 0
    // No write proceeds until every tenant has reached its own.
    const barrier = Effect.andThen(Effect.sync(() => arrived++), until(() => arrived >= 200))
    const interceptor = (command, next) =>
      Effect.flatMap(
        Tenant,
        (id) => Effect.andThen(command._tag === "Gets" ? Effect.void : barrier, next(prefixed(command, id)))
      )
    yield* under(interceptor, together(200, (i) => asTenant(`${i}`, Memcached.modify("cart", adding("x")))))
    expect(arrived).toBe(200)
  })

  test("concurrent modifies queue without a conflict, however an interceptor passes its commands on", function*() {
    const ways = [
      (command, next) => next(command),
      (command, next) => next(Object.fromEntries(Object.entries(command))),
      (command) => Memcached.execute(command)
    ]
    for (const [key, interceptor] of ways.entries()) {
      const before = yield* writesOn(Memcached)
      // A layer of its own for each, as a web server would give to each request.
      const counts = yield* together(300, () => under(interceptor, Memcached.modify(`${key}`, addOne)))
      expect(counts.map(Number).sort((a, b) => a - b)).toEqual(range(300).map((i) => i + 1))
      // A stalled machine may make a few exceed their hold timeout.
      expect((yield* writesOn(Memcached)) - before).toBeLessThan(320)
    }
  })

  test("one that hangs in its codec or its interceptor holds up neither those before it nor those after", function*() {
    const hanging = [
      Codec.modify(after(Effect.never), "k", adding("!")),
      under(
        (command, next) => command._tag === "Gets" ? next(command) : Effect.never,
        Memcached.modify("k", adding("!"))
      )
    ]
    for (const stuck of hanging) {
      yield* Memcached.set("k", "")
      const calls = [Memcached.modify("k", adding("a")), stuck, Memcached.modify("k", adding("b"))]
      const [first, , last] = yield* Effect.forEach(calls, (call) => Effect.fork(call))
      expect([yield* Fiber.join(first), yield* Fiber.join(last)]).toEqual(["a", "ab"])
    }
  })

  test("a write does not wait for the codec of one that came later", function*() {
    const ended: Array<string> = []
    const slow = after(Effect.tap(Effect.sleep(80), () => ended.push("codec")))
    // Five tries, since a stalled machine may hold the write up by itself.
    for (const _ of range(5)) {
      const quick = Effect.tap(Memcached.modify("k", addOne), () => ended.push("quick"))
      yield* Effect.all([quick, Codec.modify(slow, "k", addOne)], { concurrency: 2 })
      if (ended.splice(0)[0] === "quick") return
    }
    expect.fail("the quick one never ended first")
  })

  test("a slow one gets through beside a stream of quick ones", function*() {
    let [done, quick] = [false, 0]
    const stream = Effect.gen(function*() {
      for (; !done; quick++) yield* Effect.delay(Memcached.modify("n", addOne), 2)
    })
    const slow = Effect.tap(Codec.modify(after(Effect.sleep(250)), "n", addOne), () => done = true)
    yield* Effect.all([stream, stream, slow], { concurrency: 3 })
    expect(yield* Memcached.get("n")).toEqual(some(`${quick + 1}`))
  })

  test("what was made of a change that is then withdrawn is never stored, nor reported", function*() {
    yield* Memcached.set("k", "")
    const withdrawn = yield* Effect.fork(Memcached.modify("k", adding("a")))
    const picky = Memcached.modify(
      "k",
      (old) => Option.getOrThrow(old).includes("a") ? JSON.parse("{") : adding("b")(old)
    )
    const withdrawing = Codec.modify(after(Fiber.interrupt(withdrawn)), "k", adding("c"))
    const [b, c] = yield* Effect.all([Effect.either(picky), withdrawing], { concurrency: 2 })
    // In memory the first has ended before the others start.
    if (Either.isLeft(b)) expect([c, yield* Fiber.join(withdrawn)]).toEqual(["ac", "a"])
    else expect(yield* Memcached.get("k")).toEqual(some(expect.stringMatching(/^(bc|cb)$/)))
  })

  test("each has spans of its own", function*() {
    const spans: Array<any> = []
    yield* together(5, (i) => Effect.withSpan(Memcached.modify("k", addOne), `${i}`)).pipe(
      withSpans((span) => (spans.push(span), span))
    )
    const below = (i: number) => spans.filter(({ parent }) => parent.value?.name === `${i}`).map(({ name }) => name)
    expect(range(5).map(below)).toEqual([["gets", "add"], ...Array(4).fill(["gets", "cas"])])
  }, { telemetry: true })

  test("a typed view of one store does not wait for another store", function*() {
    const stuck = yield* under((command, next) => command._tag === "Cas" ? Effect.never : next(command), openStore("a"))
    const [a, b] = [stuck, yield* openStore("b")].map((store) =>
      MAJOR === 3 ? store.forSchema(Schema.Number) : KeyValueStore.toSchemaStore(store, Schema.Number)
    )
    yield* Effect.all([a.set("n", 1), b.set("n", 1)])
    yield* Effect.fork(a.modify("n", (n) => n + 1))
    expect(yield* Effect.timeout(Effect.delay(b.modify("n", (n) => n + 1), 20), "5 seconds")).toEqual(some(2))
  })
})

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("one key under several group keys is several items", function*() {
    const client = yield* make({ servers: addresses(yield* several(3, { udp })) })
    const groups = range(30).map((i) => ({ groupKey: `g${i}` }))
    const stored = yield* together(30, (i) => client.modify("k", adding(`<${i}>`), groups[i]))
    const items = yield* together(30, (i) => Effect.flatten(client.get("k", groups[i])))
    for (const i of range(30)) expect(items[i].startsWith(stored[i]), `${i}`).toBe(true)
    expect(new Set(items).size).toBeGreaterThan(1)
    expect([...new Set(items)].join("").match(/</g)).toHaveLength(30)
  })

  test("and a server that hangs holds up only its own", function*() {
    const [hung, healthy] = yield* several(2, { udp })
    const client = yield* make({ servers: addresses([hung, healthy]), timeout: "1 hour" })
    const groups = range(30).map((i) => ({ groupKey: `g${i}` }))
    yield* together(30, (i) => client.set(`${i}`, "", groups[i]))
    const served = (yield* healthy.raw(`get ${range(30).join(" ")}\r\n`)).match(/VALUE/g).length
    yield* Effect.acquireRelease(hung.signal("SIGSTOP"), () => hung.signal("SIGCONT"))
    let done = 0
    yield* Effect.fork(together(30, (i) => Effect.tap(client.modify("k", addOne, groups[i]), () => done++)))
    yield* until(() => done === served)
    expect(served).toBeLessThan(30)
  })
})

describe.each(tcpLayers)("$name", ({ make }) => {
  test("an interruption ends each at once, while their write is unanswered", function*() {
    const { client, wire } = yield* proxied(make, { timeout: "1 hour" })
    yield* client.set("k", "")
    let release
    const holding = (old) => (release ??= wire.hold(), adding("x")(old))
    let ended = 0
    const call = Effect.ensuring(client.modify("k", holding), Effect.sync(() => ended++))
    const calls = yield* Effect.forEach(range(20), () => Effect.fork(call))
    yield* until(() => wire.sent().includes("x".repeat(20)))
    yield* Effect.ensuring(
      Effect.andThen(Effect.fork(Effect.forEach(calls, Fiber.interrupt)), until(() => ended === 20)),
      Effect.sync(() => release())
    )
    expect(yield* client.get("k")).toEqual(some("x".repeat(20)))
  })

  test("those that are interrupted before their write send nothing", function*() {
    const { client, wire } = yield* proxied(make)
    yield* client.set("k", "")
    const calls = yield* Effect.forEach(range(20), () => Effect.fork(client.modify("k", adding("gone"))))
    const last = Codec.modify(after(Effect.forEach(calls, Fiber.interrupt)), "k", adding("kept"))
    expect(yield* Effect.provideService(last, Memcached, client)).toBe("kept")
    expect(wire.sent()).not.toContain("gone")
  })

  test("each has its own deadline, in modify and in a store's set", function*() {
    const { client, wire } = yield* proxied(make, { deadline: "600 millis" })
    const store = yield* Effect.provideService(openStore(), Memcached, client)
    yield* Effect.all([client.set("k", ""), store.set("first", "")])
    wire.faults.delay = 200
    const timed = (call) =>
      Effect.suspend(() => {
        const start = performance.now()
        return Effect.map(Effect.either(call), (outcome) => ({
          end: Either.merge(outcome),
          took: performance.now() - start
        }))
      })
    const ends = yield* together(60, (i) => Effect.delay(timed(client.modify("k", adding(`<${i}>`))), 20 * i))
    const sets = yield* together(30, (i) => Effect.delay(timed(store.set(`k${i}`, "v")), 40 * i))
    wire.faults.delay = 0
    const stored = yield* eventually(Effect.flatten(client.get("k")))
    for (const [i, { end }] of ends.entries()) {
      if (typeof end === "string") expect(stored.startsWith(end)).toBe(true)
      else if (end.operation === "Gets" || !end.sent) expect(stored).not.toContain(`<${i}>`)
    }
    expect([...ends, ...sets].filter(({ end, took }) => end?._tag !== undefined && took < 599)).toEqual([])
    expect(ends.filter(({ end }) => typeof end === "string").length).toBeGreaterThan(20)
  })

  test("one that stores nothing never answers from a read that is older than its call", function*() {
    const { client, server, wire } = yield* proxied(make)
    yield* client.set("k", "old")
    const seen: Array<string> = []
    const looking = fails("InvalidArgument", client.modify("k", (old) => void seen.push(Option.getOrThrow(old))))
    const release = wire.hold()
    const early = yield* Effect.fork(looking)
    yield* eventually(Effect.filterOrFail(server.raw("stats\r\n"), (stats) => stats.includes("get_hits 1\r")))
    yield* server.raw("set k 0 0 3\r\nnew\r\n")
    const late = yield* Effect.tap(Effect.fork(looking), Effect.sleep(10))
    release()
    yield* Effect.forEach([early, late], Fiber.join)
    expect(seen).toEqual(["old", "new"])
  })

  test("a value that only the server finds too large fails alone", function*() {
    const client = yield* make({ servers: (yield* memcached({ args: ["-I", "512k"] })).address })
    const calls = [adding("a"), adding("b"), adding("x".repeat(600_000))].map((f) =>
      Effect.either(client.modify("k", f))
    )
    const [a, b, large] = (yield* Effect.all(calls, { concurrency: 3 })).map(Either.merge)
    expect([a, b, large._tag]).toEqual(["a", "ab", "ServerError"])
  })

  test("a hot key takes few writes, whatever the codec", function*() {
    const client = yield* make({ servers: (yield* memcached()).address, timeout: "10 seconds" })
    const codecs = [Codec.string, Codec.compressed(Codec.string), after(Effect.yieldNow())]
    yield* Effect.provideService(together(3000, (i) => Codec.modify(codecs[i % 3], "n", addOne)), Memcached, client)
    expect(yield* client.get("n")).toEqual(some("3000"))
    expect(yield* writesOn(client)).toBeLessThan(100)
  })
})

test("a modify that other clients keep from its item says so", function*() {
  const server = yield* memcached()
  const client = yield* MemcachedAscii.make({ servers: server.address })
  const outrun = Codec.modify(after(server.raw("set k 0 0 1\r\nv\r\n")), "k", addOne)
  const { message } = yield* fails("Exists", Effect.provideService(outrun, Memcached, client))
  expect(message).toMatch(/64 attempts.*other clients/)
  expect(message).not.toContain("gets")
})

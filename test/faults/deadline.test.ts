import { Command, isRetryable, MemcachedAscii } from "effect-memcached"
import { createHook } from "node:async_hooks"
import { describe, expect } from "vitest"
import { STARTED_AT } from "../../src/internal/command/extras.js"
import { Deadlines } from "../../src/internal/service/deadline.js"
import { Effect, Either, Fiber, Option } from "../support/effect.js"
import { networkLayers, tcpLayers } from "../support/layers.js"
import { proxied, proxy, throttled } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { memcached } from "../support/servers.js"
import { block, eventually, fails, range, test, together, until } from "../support/test.js"

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("every kind of call ends by its deadline, and the connection lives on", function*() {
    const server = yield* memcached({ udp })
    const client = yield* make({ servers: server.address, timeout: "1 hour", deadline: "300 millis" })
    yield* eventually(client.setMany({ a: "A", b: "B" }))
    yield* server.signal("SIGSTOP")
    const calls = [
      client.get("a"),
      client.increment("n"),
      client.getMany(["a", "b"]),
      client.version(),
      client.modify("m", () => "")
    ]
    for (const error of yield* together(5, (i) => fails("TimedOut", calls[i]))) {
      expect(error).toMatchObject({
        server: server.address,
        message: expect.stringMatching(/deadline of 300 ms.*raise the deadline/)
      })
    }
    expect((yield* client.getMany(["a"], { partial: true })).size).toBe(0)
    yield* server.signal("SIGCONT")
    expect(yield* eventually(client.get("b"))).toEqual(Option.some("B"))
  })
})

describe.each(tcpLayers)("$name", ({ make }) => {
  test("a command that passes it behind a large transfer is never sent, and says so", function*() {
    const server = yield* memcached({ args: ["-m", "256"] })
    const link = yield* throttled(server, 12_500_000)
    const client = yield* make({ servers: link.address, timeout: "10 seconds", deadline: "400 millis" })
    yield* eventually(client.set("connect", ""))
    const value = new Uint8Array(1_000_000)
    const outcomes = yield* together(80, (i) => Effect.either(client.set(`k${i}`, value)))
    const errors = outcomes.map(Either.merge)
    const unsent = range(80).filter((i) => errors[i]?.sent === false)
    expect(unsent.length).toBeGreaterThan(40)
    expect(errors.some((error) => error?.sent)).toBe(true)
    yield* eventually(client.get("connect"))
    const stored = yield* server.raw(range(80).map((i) => `touch k${i} 0\r\n`).join(""))
    expect(stored.trim().split("\r\n")).toEqual(range(80).map((i) => unsent.includes(i) ? "NOT_FOUND" : "TOUCHED"))
  })

  test("nor is one that passes it while the process is blocked, and that has to wait for its connection", function*() {
    const wire = yield* proxy(yield* memcached())
    const client = yield* make({ servers: wire.address, deadline: "500 millis" })
    const late = yield* Effect.fork(fails("TimedOut", client.append("late", "v")))
    yield* Effect.yieldNow()
    block(550)
    const error = yield* Fiber.join(late)
    expect([error.sent, isRetryable(error)]).toEqual([false, true])
    yield* client.get("k")
    expect(wire.sent()).not.toContain("late")
  })

  test("a call goes out at the end of its own event-loop iteration, however slow that is, and gets its reply", function*() {
    const server = yield* memcached()
    const client = yield* make({ servers: server.address, deadline: "2 seconds", pool: { size: 2 } })
    const keys = range(100).map((i) => `k${i}`)
    yield* client.setMany([...keys, "log"].map((key) => [key, "v"]))
    const calls = [
      ...keys.slice(50).map((key) => client.delete(key)),
      client.deleteMany(keys.slice(0, 50)),
      client.batch([{ _tag: "Append", key: "log", value: "+" }]).pipe(
        Effect.map(([result]) => Either.getOrThrow(result))
      )
    ]
    const started = calls.map((call) => new Promise((resolve) => setTimeout(() => resolve(Effect.runPromise(call)))))
    setTimeout(() => block(2100))
    block(5)
    expect((yield* Effect.promise(() => Promise.all(started))).slice(0, 50)).toEqual(Array(50).fill(true))
    expect([...yield* client.getMany([...keys, "log"])]).toEqual([["log", "v+"]])
  })

  test("and if none comes, it ends a tenth of the deadline later", function*() {
    const { client, wire } = yield* proxied(make, { deadline: "1 second" })
    yield* client.set("vet", "")
    wire.faults.silent = true
    const call = yield* Effect.fork(fails("TimedOut", client.append("k", "v")))
    yield* Effect.yieldNow()
    block(1050)
    const first = yield* Effect.raceFirst(Fiber.join(call), Effect.sleep(700))
    expect([first?.sent, isRetryable(first)]).toEqual([true, false])
  })

  test("the steps of a batch, and of a modify, share one", function*() {
    const { client, wire } = yield* proxied(make, { deadline: "500 millis" })
    wire.faults.delay = 300
    yield* fails("TimedOut", client.modify("k", () => "v"))
    yield* Effect.sleep(200)
    const [first, second] = yield* client.batch([Command.Flush.make(), Command.Get.make({ key: "k" })])
    expect([Either.isRight(first), Either.merge(second)._tag]).toEqual([true, "TimedOut"])
  })

  test("a noreply step that comes after it is not sent, and does not succeed", function*() {
    const { client, wire } = yield* proxied(make, { deadline: "300 millis" })
    yield* client.set("connect", "")
    const release = wire.hold()
    const [, ...late] = yield* client.batch([
      Command.Flush.make(),
      Command.Set.make({ key: "late", value: "v", noreply: true }),
      Command.SetMany.make({ entries: [["late:1", "v"], ["late:2", "v"]], noreply: true })
    ])
    expect(late.map(Either.merge)).toMatchObject([{ _tag: "TimedOut", sent: false }, { _tag: "TimedOut", sent: false }])
    release()
    yield* eventually(client.get("k"))
    expect(wire.sent()).not.toContain("late")
  })
})

test("replies that came during a block are read first, even if it began after the sockets had their turn", function*() {
  const server = yield* memcached({ udp: true })
  const options = { servers: server.address, timeout: "1 hour", deadline: "2 seconds" }
  const clients = yield* Effect.forEach(networkLayers, ({ make }) => make(options))
  // These set each layer's timer, well ahead of the deadline of the calls below.
  for (const client of clients) yield* client.setMany({ k: "v", n: "0" })
  yield* Effect.sleep(1500)
  yield* server.signal("SIGSTOP")
  const calls = clients.flatMap((client) => [client.get("k"), client.getMany(["k", "n"])])
  const reading = yield* Effect.fork(Effect.all(calls, { concurrency: "unbounded" }))
  yield* Effect.sleep(50)
  // The first block makes every timer due. The second comes ahead of what they leave for the end of the iteration.
  setImmediate(() => {
    block(600)
    setImmediate(() => (Effect.runFork(server.signal("SIGCONT")), block(2000)))
  })
  const both = new Map([["k", "v"], ["n", "0"]])
  expect(yield* Fiber.join(reading)).toEqual(clients.flatMap(() => [Option.some("v"), both]))
})

test("without one, a get waits behind a transfer for longer than the timeout", function*() {
  const link = yield* throttled(yield* memcached({ args: ["-m", "256"] }), 25_000_000)
  const client = yield* MemcachedAscii.make({ servers: link.address, timeout: "1500 millis" })
  const value = new Uint8Array(1_000_000)
  const [, last] = yield* Effect.all([client.setMany(range(80).map((i) => [`k${i}`, value])), client.getBytes("k79")], {
    concurrency: 2
  })
  expect(Option.isSome(last)).toBe(true)
})

test("it takes no timer for each command", function*() {
  const client = yield* MemcachedAscii.make({ servers: (yield* memcached()).address, deadline: "1 minute" })
  let timers = 0
  const hook = createHook({ init: (_, type) => void (type === "Timeout" && timers++) }).enable()
  yield* Effect.addFinalizer(() => Effect.sync(() => hook.disable()))
  yield* together(100, () => Effect.repeatN(client.get("k"), 99))
  expect(timers).toBeGreaterThan(0)
  expect(timers).toBeLessThan(200)
})

/** Starts calls that only their deadline ends. */
const neverAnswered = (deadline: number) =>
  new Deadlines(deadline).wrap((_, caller) => caller.onRoute([], { outcomeOnDeadline: () => Effect.void }))

test("calls end in the order in which they began, whenever their present step did", function*() {
  const { below } = seeded(2)
  const ended: Array<number> = []
  const unanswered = neverAnswered(300)
  const now = performance.now()
  const ages = range(200).map(() => below(250))
  for (const age of ages) {
    unanswered(
      { _tag: "Get", key: "k", [STARTED_AT]: now - age },
      { finish: () => ended.push(age), abandoned: () => false }
    )
  }
  yield* until(() => ended.length === ages.length)
  expect(ended).toEqual(ages.toSorted((a, b) => b - a))
})

test("in a busy process, a call ends within two event-loop iterations after its deadline", function*() {
  const unanswered = neverAnswered(100)
  const iterationsEndedAt: Array<number> = []
  const iterationsLate: Array<number> = []
  const iterate = () => {
    const since = performance.now()
    // A timer is rounded up, so an iteration that ends just after the deadline is not counted.
    const finish = () => iterationsLate.push(iterationsEndedAt.filter((at) => at > since + 110).length)
    unanswered({ _tag: "Get", key: "k", [STARTED_AT]: since }, { finish, abandoned: () => false })
    block(30)
    if (iterationsEndedAt.push(performance.now()) < 40) setImmediate(iterate)
  }
  setImmediate(iterate)
  yield* until(() => iterationsLate.length === 40)
  expect(Math.max(...iterationsLate)).toBeLessThanOrEqual(2)
})

test("a later step finds its place without a walk over the calls that began after it", function*() {
  const [deadlines, calls, now] = [new Deadlines(3_600_000), 25_000, performance.now()]
  yield* Effect.addFinalizer(() => Effect.sync(() => deadlines.stop()))
  let reads = 0
  const start = deadlines.wrap((_, call) => {
    const { until } = call
    Object.defineProperty(call, "until", { get: () => (reads++, until) })
    call.onRoute([], {})
    running.push(call)
  })
  const running: Array<any> = []
  const step = (i: number) => start({ _tag: "Get", key: "k", [STARTED_AT]: now + i / 1000 }, { finish() {} })
  for (const i of range(calls)) step(i)
  // As in many concurrent modifies, each read ends and its write begins.
  for (const i of range(calls)) {
    running[i].finish(Effect.void)
    step(i)
  }
  expect(reads / calls).toBeLessThan(150)
})

test("calls that end in any order leave the others to expire in theirs", function*() {
  const { below, next } = seeded(3)
  const [expired, running] = [[], []]
  const start = new Deadlines(300).wrap((
    _,
    call
  ) => (running.push(call), call.onRoute([], { outcomeOnDeadline: () => "late" })))
  const [ages, now] = [range(2000).map(() => 250 * next()), performance.now()]
  for (const age of ages) {
    start({ _tag: "Get", key: "k", [STARTED_AT]: now - age }, { finish: (end) => end === "late" && expired.push(age) })
  }
  const answered = new Set(range(1500).map(() => below(2000)))
  for (const i of answered) running[i].finish("answered")
  yield* until(() => expired.length === 2000 - answered.size)
  expect(expired).toEqual(ages.filter((_, i) => !answered.has(i)).sort((a, b) => b - a))
})

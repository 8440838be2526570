// What a lock does while the server is healthy.
import { Memcached, MemcachedAscii, MemcachedError, MemcachedLock, MemcachedMemory } from "effect-memcached"
import { readFileSync } from "node:fs"
import { setImmediate } from "node:timers/promises"
import { expect } from "vitest"
import {
  Cause,
  Context,
  Duration,
  Effect,
  Exit,
  Fiber,
  LogLevel,
  MAJOR,
  metrics,
  onTestClock,
  Option,
  Schema,
  TestClock,
  withSpans
} from "../support/effect.js"
import { fails, logged, onEveryLayer, test, together, until } from "../support/test.js"
import { holder, intercepted, isFree, ITEM, LONG, served, using } from "./support.js"

const { LockLost, withLock, withLockIfAvailable } = MemcachedLock
const fixture = JSON.parse(readFileSync("test/fixtures/lock.json", "utf8"))

/** Effect 4 has no such log. */
const showingUnhandled = MAJOR === 3 ? Effect.withUnhandledErrorLogLevel(Option.some(LogLevel.Error)) : (run) => run

onEveryLayer((test) => {
  test("callers of several clients take turns", function*({ another }) {
    const clients = [yield* another, yield* another]
    let count = 0
    const addOne = Effect.suspend(() => {
      const seen = count
      return Effect.map(Effect.sleep(3), () => count = seen + 1)
    })
    yield* together(8, (index) => using(clients[index % 2])(withLock(addOne, "job", LONG)))
    expect(count).toBe(8)
  })

  test("withLockIfAvailable runs nothing while another holds that key", function*() {
    const { finish } = yield* holder()
    expect(yield* withLockIfAvailable(Effect.die("ran"), "job")).toEqual(Option.none())
    expect(yield* withLockIfAvailable(Effect.succeed(1), "job ".repeat(100))).toEqual(Option.some(1))
    expect(yield* finish).toBe("done")
    expect(yield* Effect.void.pipe(withLockIfAvailable("job"))).toEqual(Option.some(undefined))
  })

  test("the lock is free however the work has ended", function*() {
    for (const work of [Effect.succeed(1), Effect.fail("no"), Effect.die("bug"), Effect.interrupt]) {
      const [plain, locked] = [yield* Effect.exit(work), yield* Effect.exit(withLock(work, "job", LONG))]
      const outcome = (exit) => Exit.isSuccess(exit) ? exit.value : Exit.isInterrupted(exit) || Cause.squash(exit.cause)
      expect([outcome(locked), yield* isFree]).toEqual([outcome(plain), true])
    }
    const { fiber, work } = yield* holder()
    yield* Fiber.interrupt(fiber)
    expect([work.interruptedAt, yield* isFree]).toEqual([expect.any(Number), true])
  })

  test("another holder's lock is neither freed nor renewed", function*() {
    const { finish } = yield* holder()
    yield* Memcached.set(ITEM, "another")
    expect([yield* finish, yield* Memcached.get(ITEM)]).toEqual(["done", Option.some("another")])

    yield* Memcached.delete(ITEM)
    const { fiber, work } = yield* holder({ ttl: "2 seconds" })
    yield* Memcached.set(ITEM, "another")
    const before = yield* Memcached.gets(ITEM)
    expect((yield* fails("LockLost", Fiber.join(fiber))).message).toMatch(/"job" was lost: its item .* evicted/)
    expect([work.interruptedAt, yield* Memcached.gets(ITEM)]).toEqual([expect.any(Number), before])
  })

  test("it holds and hands over under TestClock", function*() {
    yield* onTestClock(Effect.gen(function*() {
      const first = yield* holder({})
      const second = yield* Effect.fork(withLock(Effect.succeed("second"), "job"))
      yield* TestClock.adjust("5 seconds")
      yield* Fiber.interrupt(second)
      yield* TestClock.adjust("3 minutes")
      expect(yield* withLockIfAvailable(Effect.void, "job")).toEqual(Option.none())
      const third = yield* Effect.fork(withLock(Effect.succeed("third"), "job"))
      expect([yield* first.finish, yield* Fiber.join(third)]).toEqual(["done", "third"])
    }))
  })
})

served("a lock outlives its item's life, on a test clock that stands still too", function*() {
  const { finish } = yield* holder({ ttl: "2 seconds" }, onTestClock)
  yield* Effect.sleep(4300)
  expect([yield* isFree, yield* finish]).toEqual([false, "done"])
})

test("on the memory layer, TestClock alone drives a hand-over, and a loss", function*() {
  const client = yield* MemcachedMemory.make()
  yield* Effect.gen(function*() {
    const ended: Array<number> = []
    const job = (index) =>
      withLock(Effect.map(Effect.sleep("10 seconds"), () => ended.push(index)), "job", { ttl: "2 seconds" })
    yield* Effect.fork(together(2, job))
    yield* TestClock.adjust("19 seconds")
    expect(ended).toHaveLength(1)
    yield* TestClock.adjust("2 seconds")
    expect(ended).toHaveLength(2)

    const refusing = intercepted((command, next) => command._tag === "Cas" ? Effect.die("down") : next(command))
    const { fiber, work } = yield* holder({}, refusing)
    yield* TestClock.adjust("29 seconds")
    expect(work.interruptedAt).toBeDefined()
    yield* fails("LockLost", Fiber.join(fiber))
  }).pipe(using(client), onTestClock)
})

served("the lock is held and renewed until the work's finalizers have run", function*() {
  const tokens: Array<unknown> = []
  const note = Effect.map(Memcached.gets(ITEM), (item) => tokens.push(Option.getOrThrow(item).cas))
  const work = Effect.andThen(note, Effect.never).pipe(Effect.ensuring(Effect.all([note, Effect.sleep(1200), note])))
  const fiber = yield* Effect.fork(withLock(work, "job", { ttl: "2 seconds" }))
  yield* until(() => tokens.length > 0)
  yield* Fiber.interrupt(fiber)
  expect([tokens.length, tokens[2] === tokens[1], yield* isFree]).toEqual([3, false, true])
})

served("a waiter backs off, and can be timed out without harm to the holder", function*() {
  const { finish } = yield* holder()
  let adds = 0
  const counting = intercepted((command, next) => (adds += Number(command._tag === "Add"), next(command)))
  const waited = yield* Effect.timeoutOption(counting(withLock(Effect.die("ran"), "job")), 600)
  expect([waited, yield* isFree, yield* finish]).toEqual([Option.none(), false, "done"])
  expect(adds).toBeLessThan(10)
})

served("the work has the caller's services, span, scope and interruptibility", function*() {
  const Name = Context.GenericTag<string>("Name")
  let closed = false
  const work = Effect.gen(function*() {
    yield* Effect.addFinalizer(() => Effect.sync(() => closed = true))
    return [yield* Name, (yield* Effect.currentSpan).name]
  })
  const seen = yield* Effect.map(withLock(work, "job"), (values) => [...values, closed]).pipe(
    Effect.provideService(Name, "mine"),
    Effect.withSpan("caller"),
    Effect.scoped
  )
  expect([seen, closed]).toEqual([["mine", "caller", false], true])

  const steps: Array<string> = []
  const step = (name) => Effect.sync(() => steps.push(name))
  const slow = Effect.all([step("began"), Memcached.delete(ITEM), Effect.sleep(1000), step("ended")])
  yield* fails("LockLost", Effect.uninterruptible(withLock(slow, "job", { ttl: "2 seconds" })))
  expect(steps).toEqual(["began", "ended"])
})

served("contention is no error and no miss, and makes no spans", function*(server) {
  const client = yield* MemcachedAscii.make({ servers: server.address, timeout: "10 seconds", telemetry: true })
  const counted = Effect.map(metrics, (all) => all.filter(({ name }) => /errors|misses|hits/.test(name)))
  const [before, spans] = [yield* counted, [] as Array<string>]
  yield* together(4, () => withLock(Effect.sleep(10), "job")).pipe(
    using(client),
    withSpans((span) => (spans.push(span.name), span))
  )
  expect([yield* counted, spans]).toEqual([before, []])
})

served("bad input fails before anything is sent", function*() {
  const ttls = [30, 0, NaN, Infinity, Duration.infinity, Duration.zero, "999 millis", "31 days", "soon", null]
  const calls = [
    ...[1, undefined, null, {}].map((key) => [key]),
    ...[...ttls.map((ttl) => ({ ttl })), { tll: "1 minute" }, "1 minute"].map((options) => ["job", options])
  ]
  const silent = intercepted(() => Effect.die("sent"))
  for (const lock of [withLock, withLockIfAvailable] as Array<any>) {
    for (const args of calls) {
      yield* fails("InvalidArgument", silent(lock(Effect.die("ran"), ...args)))
      yield* fails("InvalidArgument", silent(lock(...args)(Effect.die("ran"))))
    }
    yield* fails("InvalidArgument", silent(lock("job")(() => {})))
    yield* fails("InvalidArgument", silent(lock(() => {}, "job")))
  }
})

served("the stored form stays as it is", function*(server) {
  const ids = new Set<string>()
  for (const [key, stored] of fixture.keys) {
    const [head, id] = (yield* withLock(server.raw(`get ${stored}\r\n`), key)).split("\r\n")
    expect([Number(head.split(" ")[2]), id]).toEqual([fixture.flags, expect.stringMatching(fixture.value)])
    ids.add(id)
  }
  expect(ids.size).toBe(fixture.keys.length)
  for (const [ttl, seconds] of fixture.seconds) {
    const sent: Array<number> = []
    const noting = intercepted((command, next) => {
      if (command.ttl !== undefined) sent.push(Math.ceil(Duration.toSeconds(command.ttl)))
      return next(command)
    })
    yield* noting(withLock(Effect.void, "job", { ttl: ttl ?? undefined }))
    expect([sent[0], sent.at(-1)]).toEqual([seconds, 0])
  }
})

test("LockLost survives JSON, and is no MemcachedError", function*() {
  const error = yield* Effect.sync(() => Schema.decodeUnknownSync(LockLost)(fixture.error))
  expect(error).toBeInstanceOf(LockLost)
  expect(Schema.encodeSync(LockLost)(error)).toEqual(fixture.error)
  expect(Schema.is(MemcachedError)(error)).toBe(false)
})

served("an interruption at any step leaves the lock free", function*() {
  for (let turns = 0; turns < 60; turns++) {
    const fiber = yield* Effect.fork(withLock(Effect.void, "job", LONG))
    for (let turn = 0; turn < turns; turn++) {
      yield* turn % 4 === 3 ? Effect.promise(() => setImmediate()) : Effect.yieldNow()
    }
    yield* Fiber.interrupt(fiber)
    expect(yield* isFree).toBe(true)
  }
})

test("on the memory layer, a freed lock is free for a caller whose clock is behind", function*() {
  const attempt = using(yield* MemcachedMemory.make())(withLockIfAvailable(Effect.succeed(1), "job"))
  expect([yield* attempt, yield* onTestClock(attempt)]).toEqual([Option.some(1), Option.some(1)])
})

served("a failure of the work that its caller handles is not logged, and that of its fork is", function*() {
  const linesOf = (effect) => Effect.map(logged(showingUnhandled(Effect.exit(effect))), ({ lines }) => lines)
  const forking = Effect.flatMap(Effect.fork(Effect.fail("in a fork")), Fiber.await)
  expect(yield* linesOf(forking)).toHaveLength(MAJOR === 3 ? 1 : 0)
  for (const lock of [withLock, withLockIfAvailable]) {
    for (const work of [Effect.fail("no"), Effect.die("bug")]) expect(yield* linesOf(lock(work, "job"))).toEqual([])
    expect(yield* linesOf(lock(forking, "job"))).toEqual(yield* linesOf(forking))
  }
})

served("a finalizer's defect reaches an interrupted caller as it does without a lock", function*() {
  const diesUnder = (around) =>
    Effect.gen(function*() {
      let started = false
      const work = Effect.andThen(Effect.sync(() => started = true), Effect.never)
      const fiber = yield* Effect.fork(around(Effect.ensuring(work, Effect.die("bug"))))
      yield* until(() => started)
      yield* Fiber.interrupt(fiber)
      return Cause.isDie((yield* Fiber.await(fiber)).cause)
    })
  expect([yield* diesUnder((work) => work), yield* diesUnder(withLock("job"))]).toEqual([true, true])
})

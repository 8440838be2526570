// What callers do while another holds the lock.
import { Memcached, MemcachedAscii, MemcachedLock, MemcachedMemory, TimedOut } from "effect-memcached"
import { AsyncLocalStorage } from "node:async_hooks"
import { setImmediate } from "node:timers/promises"
import { expect } from "vitest"
import { queues } from "../../src/internal/lock/waiting.js"
import { Context, Deferred, Effect, Fiber, onTestClock, Option, TestClock } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { proxy } from "../support/proxy.js"
import { fails, range, test, together, until } from "../support/test.js"
import { holder, intercepted, isFree, LONG, served, using } from "./support.js"

const { withLock, withLockIfAvailable } = MemcachedLock

/** Starts callers of "job", and waits until each has found it held. It counts their later polls. */
const waiters = (count: number, around = (call) => call, options: object = LONG) =>
  Effect.gen(function*() {
    const seen = { polls: 0, ran: 0, refused: new Set<number>() }
    const fibers = yield* Effect.forEach(range(count), (index) => {
      const counting = intercepted((command, next) => {
        if (command._tag === "Add" && seen.refused.has(index)) seen.polls++
        return Effect.tap(next(command), () => Effect.sync(() => seen.refused.add(index)))
      })
      return Effect.fork(around(counting(withLock(Effect.sync(() => seen.ran++), "job", options))))
    })
    while (seen.refused.size < count) yield* Effect.promise(() => setImmediate())
    return { fibers, seen }
  })

served("2,000 waiters poll as one, go on when others leave, and leave nothing behind", function*() {
  const { finish } = yield* holder()
  const { fibers, seen } = yield* waiters(2000)
  const [before, start] = [seen.polls, performance.now()]
  yield* Effect.sleep(1500)
  // Six pauses are short, and the later ones take a quarter of a second at least.
  expect(seen.polls - before).toBeLessThan(8 + (performance.now() - start) / 250)
  expect(yield* withLockIfAvailable(Effect.die("ran"), "job")).toEqual(Option.none())
  yield* Fiber.interruptAll(fibers.slice(0, -20))
  yield* finish
  yield* Effect.forEach(fibers.slice(-20), Fiber.join)
  expect([seen.ran, queues.size, yield* isFree]).toEqual([20, 0, true])
})

test("TestClock alone hands the lock through a queue, with short pauses however long it was held", function*() {
  yield* Effect.gen(function*() {
    const { finish } = yield* holder()
    const { seen } = yield* waiters(50)
    yield* TestClock.adjust("10 seconds")
    yield* finish
    yield* TestClock.adjust("3 seconds")
    expect(seen.ran).toBe(50)
  }).pipe(using(yield* MemcachedMemory.make()), onTestClock)
})

test("the waiters of another tenant, or of another layer, hold nobody up", function*() {
  const Tenant = Context.GenericTag<string>("Tenant")
  const prefixing = intercepted((command, next) =>
    Effect.flatMap(Tenant, (tenant) => next({ ...command, key: tenant + command.key }))
  )
  const [one, another] = [yield* MemcachedMemory.make(), yield* MemcachedMemory.make()]
  const shared = yield* using(one)(prefixing(Memcached))
  const tenant = (name) => (call) => Effect.provideService(using(shared)(call), Tenant, name)
  for (const [busy, quiet] of [[tenant("a"), tenant("b")], [using(one), using(another)]]) {
    yield* onTestClock(Effect.gen(function*() {
      yield* holder(LONG, busy)
      const { finish } = yield* holder(LONG, quiet)
      const [crowd, { seen }] = [yield* waiters(200, busy), yield* waiters(1, quiet)]
      yield* finish
      yield* TestClock.adjust("1 second")
      expect([seen.ran, crowd.seen.ran]).toEqual([1, 0])
      yield* Fiber.interruptAll(crowd.fibers)
    }))
  }
})

served("a waiter whose poll hangs, fails or dies keeps that to itself", function*() {
  const { finish } = yield* holder()
  let met = 0
  for (const fault of [Effect.never, Effect.fail(new TimedOut({ server: "there", sent: true })), Effect.die("bug")]) {
    let adds = 0
    yield* waiters(
      1,
      intercepted((command, next) => command._tag === "Add" && ++adds > 2 ? (met++, fault) : next(command))
    )
  }
  const { fibers, seen } = yield* waiters(5)
  yield* until(() => met === 3)
  yield* finish
  yield* Effect.forEach(fibers, Fiber.join)
  expect(seen.ran).toBe(5)
})

served("2,000 waiters fail together when the server goes silent", function*(server) {
  yield* holder()
  const client = yield* MemcachedAscii.make({ servers: server.address, timeout: "1 second" })
  const { fibers } = yield* waiters(2000, using(client))
  yield* server.signal("SIGSTOP")
  yield* together(2000, (index) => fails("TimedOut", Fiber.join(fibers[index])))
  yield* server.signal("SIGCONT")
  expect(queues.size).toBe(0)
})

served("a lock that was taken by a repeated add is trusted from then, not from the caller's last poll", function*() {
  const { finish } = yield* holder()
  const twice = intercepted((command, next) =>
    command._tag === "Add" ? Effect.andThen(next(command), next(command)) : next(command)
  )
  const { fibers, seen } = yield* waiters(20, twice, { ttl: "2 seconds" })
  yield* Effect.sleep(1600)
  yield* finish
  yield* Effect.forEach(fibers, Fiber.join)
  expect(seen.ran).toBe(20)
})

for (const layer of networkLayers.filter(({ name }) => !name.startsWith("udp"))) {
  test(`${layer.name}: a waiter outlasts a connection, but not the server`, function*() {
    const server = yield* layer.start()
    const wire = yield* proxy(server)
    const connect = ({ address }) => Effect.map(layer.make({ servers: address, timeout: "10 seconds" }), using)
    const [directly, through] = [yield* connect(server), yield* connect(wire)]
    const { finish } = yield* holder(LONG, directly)
    const waiter = yield* Effect.fork(through(withLock(Effect.succeed("ran"), "job", LONG)))
    for (let cuts = 0; cuts < 3; cuts++) {
      const before = wire.requests.length
      yield* until(() => wire.requests.length >= before + 4)
      wire.faults.cut = 0
      yield* until(() => wire.faults.cut === undefined)
    }
    yield* finish
    expect(yield* Fiber.join(waiter)).toBe("ran")

    // The reply that is lost now is that of the add which takes the lock.
    wire.faults.cut = 0
    expect([yield* through(withLock(isFree, "job", LONG)), yield* directly(isFree)]).toEqual([false, true])

    yield* holder(LONG, directly)
    const doomed = yield* Effect.fork(through(withLock(Effect.die("ran"), "job", LONG)))
    yield* server.kill
    yield* fails("ConnectionError", Fiber.join(doomed))
  })
}

test("the first poll that fails wakes every waiter, with no pause between them", function*() {
  let down = false
  yield* Effect.gen(function*() {
    yield* holder()
    const { fibers } = yield* waiters(500)
    let failed = 0
    for (const fiber of fibers) fiber.addObserver(() => failed++)
    down = true
    yield* TestClock.adjust("1100 millis")
    yield* Effect.promise(() => setImmediate())
    expect(failed).toBe(500)
    yield* Effect.forEach(fibers, (fiber) => fails("ConnectionError", Fiber.join(fiber)))
  }).pipe(using(yield* MemcachedMemory.make({ isDown: () => down })), onTestClock)
})

test("waiters that give up, one after another, do not put the next poll off", function*() {
  yield* Effect.gen(function*() {
    const latch = yield* Deferred.make()
    yield* Effect.fork(MemcachedLock.withLock(Deferred.await(latch), "job"))
    const wait = Effect.timeoutOption(MemcachedLock.withLock(Effect.void, "job"), 2000)
    const waiters = yield* Effect.fork(together(60, (i) => Effect.delay(wait, 50 + 50 * i)))
    yield* Effect.delay(Deferred.succeed(latch, undefined), 3100)
    expect((yield* Fiber.join(waiters)).filter(Option.isSome).length).toBeGreaterThan(5)
  }).pipe(Effect.provide(MemcachedMemory.layer()))
})

test("each waiter's work runs in its own async context", function*() {
  const [store, client] = [new AsyncLocalStorage(), yield* MemcachedMemory.make()]
  const work = Effect.tap(Effect.sync(() => store.getStore()), Effect.sleep(40))
  const request = (i: number) =>
    store.run(i, () => Effect.runPromise(Effect.provideService(MemcachedLock.withLock(work, "job"), Memcached, client)))
  expect(yield* together(12, (i) => Effect.delay(Effect.promise(() => request(i)), 15 * i))).toEqual(range(12))
})

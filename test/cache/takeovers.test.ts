// A shared lookup survives the interruption or failure of any one caller.
import { Memcached } from "effect-memcached"
import { expect } from "vitest"
import { counting, gated, onOneServer, promptly } from "../support/caches.js"
import { Cause, Context, Deferred, Effect, Exit, Fiber, Option, Scope } from "../support/effect.js"
import { fails, logged, onEveryLayer, range, test, together, until } from "../support/test.js"

const Who = Context.GenericTag("who")
const DOWN = { _tag: "Down" }

/** Starts a caller, and gives it time to join the flight. */
const joining = (effect) => Effect.tap(Effect.fork(effect), () => Effect.andThen(Memcached.version(), Effect.sleep(5)))

onEveryLayer((test) => {
  test("a takeover has the newest waiter's services, and lives while anyone waits", function*() {
    const latch = yield* Deferred.make()
    const { lookups, make } = counting((n) => n === 1 ? Effect.never : Effect.andThen(Deferred.await(latch), Who))
    const cache = yield* make
    const callers = yield* Effect.forEach(range(20), (i) => joining(Effect.provideService(cache.get("k"), Who, `${i}`)))
    yield* Fiber.interrupt(callers[0])
    yield* until(() => lookups.count === 2)
    yield* Effect.forEach(callers.filter((_, i) => i !== 7), Fiber.interrupt)
    yield* Deferred.succeed(latch, undefined)
    expect([yield* promptly(Fiber.join(callers[7])), yield* cache.get("k"), lookups.count]).toEqual(["19", "19", 2])
  })

  test("a lookup has cleaned up when its last caller's interruption returns", function*() {
    let open = 0
    const cleanUp = () => Effect.delay(Effect.sync(() => open--), 150)
    const { lookups, make } = counting(() => Effect.onInterrupt(Effect.suspend(() => (open++, Effect.never)), cleanUp))
    const cache = yield* make
    for (const [index, caller] of [yield* joining(cache.get("k")), yield* joining(cache.get("k"))].entries()) {
      yield* until(() => lookups.count === index + 1)
      yield* Fiber.interrupt(caller)
      expect(open).toBe(lookups.count - index - 1)
    }
  })

  test("a takeover that fails once its leader's scope has closed is run again for those who wait", function*() {
    const untilClosed = Effect.gen(function*() {
      const closed = yield* Deferred.make()
      yield* Scope.addFinalizer(yield* Scope.Scope, Deferred.fail(closed, DOWN))
      return yield* Deferred.await(closed)
    })
    const { lookups, make } = counting((n) => [Effect.never, untilClosed, Effect.succeed("v3")][n - 1])
    const cache = yield* make
    const [first, patient, newest] = yield* Effect.forEach(range(3), () => joining(Effect.scoped(cache.get("k"))))
    yield* Fiber.interrupt(first)
    yield* until(() => lookups.count === 2)
    yield* Fiber.interrupt(newest)
    expect(yield* promptly(Fiber.join(patient))).toBe("v3")
  })

  test("an uninterruptible lookup that outlasts its caller is stored", function*({ another }) {
    const { lookups, make, on } = counting((n) =>
      Effect.uninterruptible(Effect.delay(Effect.succeed(n), 300)).pipe(
        Effect.map((n) => `v${n}`),
        Effect.withSpan("query")
      )
    )
    const caller = yield* Effect.fork((yield* make).get("k"))
    yield* until(() => lookups.count === 1)
    yield* Fiber.interrupt(caller)
    expect([yield* (yield* on(another)).get("k"), lookups.count]).toEqual(["v1", 1])
  })

  test("one that is uninterruptible only in parts is interrupted, and another takes over", function*() {
    const shapes = [
      Effect.andThen(Effect.uninterruptible(Effect.sleep(200)), Effect.never),
      Effect.timeout(Effect.never, "1 hour"),
      Effect.forever(Effect.uninterruptible(Effect.sleep(30)))
    ]
    for (const [key, shape] of shapes.entries()) {
      const { lookups, make } = counting((n) => n === 1 ? shape : Effect.succeed("v2"))
      const cache = yield* make
      const caller = yield* Effect.fork(cache.get(`${key}`))
      yield* until(() => lookups.count === 1)
      yield* Fiber.interrupt(caller)
      expect(yield* promptly(cache.get(`${key}`))).toBe("v2")
    }
  })

  test("a takeover whose leader has gone outlasts lockFor, for a caller who still waits", function*() {
    const { lookups, make } = counting((n) => n === 1 ? Effect.never : Effect.delay(Effect.succeed(`v${n}`), 1300), {
      lockFor: "1 second"
    })
    const cache = yield* make
    const [first, patient, newest] = yield* Effect.forEach(range(3), () => joining(cache.get("k")))
    yield* Fiber.interrupt(first)
    yield* until(() => lookups.count === 2)
    yield* Fiber.interrupt(newest)
    expect([yield* Fiber.join(patient), lookups.count]).toEqual(["v2", 2])
  })

  test("lockFor ends the wait for an uninterruptible lookup whose caller has gone", function*() {
    const latch = yield* Deferred.make()
    const { lookups, make } = counting(
      (n) => n === 1 ? Effect.uninterruptible(Deferred.await(latch)) : Effect.succeed("v2"),
      { lockFor: "500 millis" }
    )
    const cache = yield* make
    const caller = yield* Effect.fork(cache.get("k"))
    yield* until(() => lookups.count === 1)
    yield* Fiber.interrupt(caller)
    expect(yield* Effect.timeout(cache.get("k"), "5 seconds")).toBe("v2")
    yield* Deferred.succeed(latch, "v1")
  })

  test("1,000 callers do not queue up behind a lookup that always dies", function*() {
    const deaths = [Effect.die("bug"), Effect.promise(() => Promise.reject(new Error("bug"))), Effect.interrupt]
    for (const [key, death] of deaths.entries()) {
      const latch = yield* Deferred.make()
      const { lookups, make } = counting(() => Effect.andThen(Deferred.await(latch), death))
      const cache = yield* make
      const callers = yield* joining(together(1000, () => Effect.exit(cache.get(`${key}`))))
      yield* Effect.delay(Deferred.succeed(latch, undefined), 300)
      const exits = yield* Fiber.join(callers)
      expect(exits.filter((exit) => Exit.isFailure(exit) && !Cause.isFailure(exit.cause))).toHaveLength(1000)
      expect(lookups.count).toBe(2)
    }
  })

  test("a failure that interrupts the lookup's other branches is a failure", function*() {
    const failing = Effect.all([Effect.delay(Effect.fail(DOWN), 300), Effect.never], { concurrency: 2 })
    const { lookups, make } = counting(() => failing, { ttl: "0 seconds", staleIfError: "1 hour" })
    const cache = yield* make
    yield* cache.set("old", "v")
    yield* together(100, () => fails("Down", cache.get("none")))
    expect([new Set(yield* together(100, () => cache.get("old"))), lookups.count]).toEqual([new Set(["v"]), 2])
  })

  for (const [loser, how] of [[0, "fails"], [1, "fails"], [0, "is interrupted"], [1, "is interrupted"]]) {
    test(`of two lookups after lockFor, number ${loser + 1} ${how}, and the other is stored`, function*({ another }) {
      const latches = yield* together(2, () => Deferred.make())
      const { lookups, make, on } = counting((n) => n > 2 ? Effect.succeed("again") : Deferred.await(latches[n - 1]), {
        lockFor: "300 millis"
      })
      const caches = [yield* make, yield* on(another)]
      const callers = []
      for (const cache of caches) {
        callers.push(yield* Effect.fork(cache.get("k")))
        yield* until(() => lookups.count === callers.length)
      }
      yield* how === "fails" ? Deferred.fail(latches[loser], DOWN) : Fiber.interrupt(callers[loser])
      yield* Fiber.await(callers[loser])
      yield* Deferred.succeed(latches[1 - loser], "stored")
      yield* Fiber.join(callers[1 - loser])
      expect(yield* caches[loser].get("k")).toBe("stored")
    })
  }

  test("lockFor logs when it ends a wait, in the lookup's process or another", function*({ another }) {
    for (const [name, second] of [["near", undefined], ["far", another]]) {
      const { lookups, make, on } = yield* gated(1, { name, lockFor: "300 millis" })
      const holder = yield* make
      const waiter = second === undefined ? holder : yield* on(second)
      yield* Effect.forkScoped(holder.get("k"))
      yield* until(() => lookups.count === 1)
      const { lines, value } = yield* logged(waiter.get("k"))
      expect([value, lines]).toEqual(["v2", [expect.stringMatching(/^WARN.*lockFor/)]])
    }
  })
})

test("callers under timeouts, in several processes, get the value if they have the time", function*() {
  const { on } = counting((n) => n === 1 ? Effect.never : Effect.delay(Effect.succeed("v"), 600))
  const caches = yield* onOneServer(2, on)
  const ask = (i: number) => Effect.delay(Effect.timeoutOption(caches[i % 2].get("k"), 2000), 90 * i)
  expect((yield* together(20, ask)).slice(12)).toEqual(range(8).map(() => Option.some("v")))
})

test("time in a getMany's queue is not the lookup's", function*() {
  const keys = range(480).map(String)
  for (const processes of [1, 2]) {
    const { lookups, on } = counting((_, key) => Effect.delay(Effect.succeed(key), 100), { lockFor: "1 second" })
    const caches = yield* onOneServer(processes, on)
    const maps = yield* together(2, (i) => Effect.delay(caches[i % processes].getMany(keys), 50 * i))
    expect([...maps.map((map) => [...map.values()]), lookups.count]).toEqual([keys, keys, 480])
  }
})

test("a key in the queue of another process's stuck getMany is taken from it", function*() {
  const { lookups, on } = yield* gated(1, { concurrency: 1, lockFor: "10 minutes" })
  const caches = yield* onOneServer(2, on)
  yield* Effect.forkScoped(caches[0].getMany(["stuck", "queued"]))
  yield* until(() => lookups.count === 1)
  expect(yield* Effect.timeout(caches[1].get("queued"), "8 seconds")).toBe("v2")
})

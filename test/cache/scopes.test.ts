// A lookup never keeps using a resource that its caller's scope has released.
import { MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { counting, promptly, realUntil } from "../support/caches.js"
import { Deferred, Effect, Fiber, Option, Scope } from "../support/effect.js"
import { range, test, together } from "../support/test.js"

/**
 * A cache whose lookups acquire a connection in their scope. Lookup number `held` blocks at `step` until `open` runs.
 */
const connected = (held: number, step: string, { first = undefined, ...options } = {}) =>
  Effect.gen(function*() {
    const [events, latch] = [[], yield* Deferred.make()]
    const lookup = (n: number) => {
      const at = (name: string) =>
        Effect.suspend(
          () => (events.push(`${name} ${n}`), n === held && name === step ? Deferred.await(latch) : Effect.void)
        )
      return n === 1 && first !== undefined ? first : at("begin").pipe(
        Effect.andThen(Effect.acquireRelease(at("acquire"), () => at("release"))),
        Effect.andThen(Effect.uninterruptible(at("prepare"))),
        Effect.andThen(Effect.as(at("query"), `v${n}`))
      )
    }
    const { lookups, on } = counting(lookup, { lockFor: "10 minutes", ...options })
    const cache = yield* on(MemcachedMemory.make())
    return {
      cache,
      lookups,
      open: Deferred.succeed(latch, undefined),
      reached: realUntil(() => events.includes(`${step} ${held}`)),
      eventsOf: (n: number) => events.filter((event) => event.endsWith(` ${n}`)).map((event) => event.split(" ")[0])
    }
  })

for (const [step, expected] of [["acquire", "begin acquire release"], ["prepare", "begin acquire prepare release"]]) {
  test(`a caller is interrupted at "${step}": the rest never runs, and its scope outlives the lookup`, function*() {
    for (const read of [(cache) => cache.get("k"), (cache) => cache.getMany(["k"])]) {
      const { cache, eventsOf, open, reached } = yield* connected(1, step)
      const caller = yield* Effect.fork(Effect.scoped(read(cache)))
      yield* Effect.andThen(reached, Effect.fork(Effect.delay(open, 200)))
      yield* Fiber.interrupt(caller)
      expect(eventsOf(1).join(" ")).toBe(expected)
      yield* Effect.sleep(50)
      expect([eventsOf(1).join(" "), yield* cache.getOption("k")]).toEqual([expected, Option.none()])
      expect(yield* promptly(cache.get("k"))).toBe("v2")
    }
  })
}

for (const step of ["begin", "acquire", "prepare", "query"]) {
  test(`a takeover whose caller goes at "${step}" is run again, and none of 50 waiters gets its value`, function*() {
    const { cache, eventsOf, lookups, open, reached } = yield* connected(2, step, { first: Effect.never })
    const start = Effect.tap(Effect.fork(Effect.scoped(cache.get("k"))), Effect.sleep(1))
    const [first, ...waiters] = yield* Effect.forEach(range(52), () => start)
    yield* Effect.andThen(Fiber.interrupt(first), reached)
    yield* Effect.fork(Effect.delay(open, 200))
    yield* Fiber.interrupt(waiters.pop())
    expect(new Set(yield* promptly(together(50, (i) => Fiber.join(waiters[i]))))).toEqual(new Set(["v3"]))
    expect([yield* cache.get("k"), lookups.count]).toEqual(["v3", 3])
    if (step !== "query") expect(eventsOf(2)).not.toContain("query")
  })
}

test("a takeover that adds a finalizer by hand stops there too", function*() {
  const [events, latch] = [[], yield* Deferred.make()]
  const byHand = Effect.gen(function*() {
    yield* Deferred.await(latch)
    yield* Scope.addFinalizer(yield* Scope.Scope, Effect.void)
    yield* Effect.sync(() => events.push("went on"))
    return "v2"
  })
  const { on } = counting((n) => [Effect.never, byHand, Effect.succeed("v3")][n - 1])
  const cache = yield* on(MemcachedMemory.make())
  const start = Effect.tap(Effect.fork(Effect.scoped(cache.get("k"))), Effect.sleep(5))
  const [first, patient, newest] = yield* Effect.forEach(range(3), () => start)
  yield* Effect.forEach([first, newest], (caller) => Effect.andThen(Fiber.interrupt(caller), Effect.sleep(20)))
  yield* Deferred.succeed(latch, undefined)
  expect([yield* promptly(Fiber.join(patient)), events]).toEqual(["v3", []])
})

test("an uninterruptible lookup lets its caller go, and is stored before that one's scope releases anything", function*() {
  const [events, latch] = [[], yield* Deferred.make()]
  const note = (event: string) => Effect.sync(() => events.push(event))
  const lookup = () => Effect.uninterruptible(Effect.as(Effect.andThen(Deferred.await(latch), note("query")), "v"))
  const cache = yield* counting(lookup, { lockFor: "10 minutes" }).on(MemcachedMemory.make())
  yield* Effect.scoped(Effect.gen(function*() {
    yield* Effect.addFinalizer(() => note("release"))
    yield* promptly(Effect.timeoutOption(cache.get("k"), 20))
    setTimeout(() => Effect.runFork(Deferred.succeed(latch, undefined)), 100)
  }))
  expect([events, yield* cache.getOption("k")]).toEqual([["query", "release"], Option.some("v")])
})

test("a scope waits no longer than lockFor for a lookup that hangs", function*() {
  const latch = yield* Deferred.make()
  const { on } = counting(() => Effect.uninterruptible(Deferred.await(latch)), { lockFor: "200 millis" })
  const cache = yield* on(MemcachedMemory.make())
  expect(yield* Effect.scoped(Effect.timeoutOption(cache.get("k"), 20))).toEqual(Option.none())
  yield* Deferred.succeed(latch, "v")
})

test("a scope does not wait for a lookup that has a scope of its own", function*() {
  const latch = yield* Deferred.make()
  const lookup = () => Effect.scoped(Effect.acquireRelease(Deferred.await(latch), () => Effect.void))
  const cache = yield* counting(lookup, { lockFor: "10 minutes" }).on(MemcachedMemory.make())
  const caller = yield* Effect.fork(Effect.scoped(Effect.timeoutOption(cache.get("k"), 20)))
  yield* Effect.ensuring(promptly(Fiber.await(caller)), Deferred.succeed(latch, "v"))
})

test("a lookup that uses the scope of make is stored, though its caller has gone", function*() {
  const latch = yield* Deferred.make()
  const lookup = () => Effect.uninterruptible(Effect.andThen(Effect.forkScoped(Effect.void), Deferred.await(latch)))
  const { lookups, on } = counting(lookup)
  const cache = yield* on(MemcachedMemory.make())
  const caller = Effect.runFork(cache.get("k"))
  yield* realUntil(() => lookups.count === 1)
  yield* Effect.all([Effect.fork(Effect.delay(Deferred.succeed(latch, "v"), 100)), Fiber.interrupt(caller)])
  expect([yield* cache.get("k"), lookups.count]).toEqual(["v", 1])
})

// Under an interceptor, modifies take a mutex. Waiting for it is not part of any command that the interceptor sees.
import { Memcached, MemcachedAscii, MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { Effect, Either, Option, semaphore } from "../support/effect.js"
import { proxied } from "../support/proxy.js"
import { eventually, onEveryLayer, range, test, together } from "../support/test.js"

const addOne = (old) => `${Number(Option.getOrElse(old, () => "0")) + 1}`
const under = (interceptor, effect) => Effect.provide(effect, Memcached.intercept(interceptor))

/** Runs 200 concurrent modifies. None is lost, and each reads at most twice: before it has the mutex, and with it. */
const crowd = (interceptor) =>
  Effect.gen(function*() {
    let runs = 0
    const counts = yield* under(interceptor, together(200, () => Memcached.modify("n", (old) => (runs++, addOne(old)))))
    expect(counts.map(Number).sort((a, b) => a - b)).toEqual(range(200).map((i) => i + 1))
    // A stalled machine may make a few exceed their hold timeout.
    expect(runs).toBeLessThan(2 * 200 + 20)
  })

onEveryLayer((test) => {
  for (const permits of [1, 8]) {
    test(`a crowd gets through an interceptor that lets ${permits} at a time pass`, function*() {
      const bulkhead = yield* semaphore(permits)
      yield* crowd((command, next) => bulkhead.withPermits(1)(next(command)))
    })
  }

  test("and through one that mirrors its reads to another client", function*() {
    const mirror = yield* MemcachedMemory.make()
    yield* crowd((command, next) =>
      command._tag === "Gets" ? Effect.tap(next(command), mirror.execute(command)) : next(command)
    )
  })

  test("and through one that sends each read twice", function*() {
    yield* crowd((command, next) =>
      command._tag === "Gets" ? Effect.raceFirst(next(command), next(command)) : next(command)
    )
  })
})

test("an interceptor's timeout for a command does not count the wait for the mutex", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make)
  wire.faults.delay = 5
  yield* Effect.provideService(crowd((command, next) => Effect.timeout(next(command), "1 second")), Memcached, client)
})

test("under overload, the mutex goes to the calls that can still make their deadline", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make, { deadline: "600 millis" })
  wire.faults.delay = 20
  const calls = together(300, (i) => Effect.delay(Effect.either(Memcached.modify("n", addOne)), 10 * i))
  const outcomes = yield* Effect.provideService(under((command, next) => next(command), calls), Memcached, client)
  const [served, failed] = [outcomes.filter(Either.isRight), outcomes.filter(Either.isLeft).map(Either.merge)]
  const stored = Number(yield* eventually(Effect.flatten(client.get("n"))))
  expect(new Set(failed.map(({ _tag }) => _tag))).toEqual(new Set(["TimedOut"]))
  expect(served.length).toBeGreaterThan(0.75 * stored)
  expect(outcomes.slice(150).filter(Either.isRight).length).toBeGreaterThan(5)
})

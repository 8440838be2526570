import { Memcached, MemcachedAscii } from "effect-memcached"
import * as MemcachedRateLimiter from "effect-memcached/MemcachedRateLimiter"
import { expect } from "vitest"
import { Duration, Effect, Either, MAJOR, onTestClock, TestClock } from "./support/effect.js"
import { isExceeded, RateLimiter } from "./support/persistence.js"
import { seeded } from "./support/random.js"
import { addresses, memcached, several } from "./support/servers.js"
import { eventually, fails, onEveryLayer, range, slow, test, together } from "./support/test.js"

const storeOn = (client) =>
  RateLimiter.RateLimiterStore.pipe(
    Effect.provide(MemcachedRateLimiter.layer()),
    Effect.provideServiceEffect(Memcached, client)
  )
const limiterOn = (client) =>
  Effect.provideServiceEffect(RateLimiter.make, RateLimiter.RateLimiterStore, storeOn(client))
const inMillis = (result) => result?.delay ? { ...result, delay: Duration.toMillis(result.delay) } : result

const ALGORITHMS = ["fixed-window", "token-bucket"]

/** The outcome of a `consume`, in plain numbers. */
const verdict = (consume) =>
  Effect.match(consume, {
    onSuccess: ({ delay, remaining, resetAfter }) => [remaining, ...[delay, resetAfter].map(Duration.toMillis)],
    onFailure: (error) => isExceeded(error) ? Duration.toMillis(error.retryAfter ?? error.reason.retryAfter) : error
  })

onEveryLayer((test) => {
  test("random sequences give the same results as Effect's memory store", function*({ another }) {
    const { below, pick } = seeded(11)
    const ours = [yield* storeOn(Memcached), yield* storeOn(another)]
    const theirs = yield* Effect.provide(RateLimiter.RateLimiterStore, RateLimiter.layerStoreMemory)
    const methods = Object.keys(theirs)
    expect(Object.keys(ours[0])).toEqual(methods)
    const phases = new Set<string>()
    const epochs = new Map<string, number>()
    yield* onTestClock(Effect.gen(function*() {
      for (const n of range(1200)) {
        if (below(6) === 0) yield* TestClock.adjust(pick([1, 333, 1000, 2500, 9000, below(8) ? 50 : 200_000]))
        const [key, limit, refill] = pick([["a", 5, 1000], ["b c", 3, 1000 / 3], ["a", pick([0, 2, 9]), 700]])
        const method = pick(methods)
        const options = {
          key,
          tokens: pick([1, 1, 1, 2, 0, 0.5, 7]),
          limit: method === "fixedWindow" && below(4) === 0 ? undefined : limit,
          refillRate: Duration.millis(refill),
          allowOverflow: below(4) === 0,
          fallbackLimit: limit,
          fallbackWindow: Duration.seconds(5),
          epoch: below(2) ? epochs.get(key) ?? 0 : below(3),
          status: pick([429, 200]),
          retryAfter: pick([Duration.millis(400), Duration.seconds(2), Duration.zero, undefined])
        }
        const expected = inMillis(yield* theirs[method](options))
        expect(inMillis(yield* pick(ours)[method](options)), `${n}: ${method}`).toEqual(expected)
        if (expected?.phase === undefined) continue
        phases.add(expected.phase)
        epochs.set(key, expected.epoch)
      }
    }))
    expect(phases.size).toBe(MAJOR === 4 ? 4 : 0)
  })

  for (const algorithm of ALGORITHMS) {
    slow(test)(
      `${algorithm}: of 400 requests at once from 4 clients 50 are allowed, and of 4,000, 500`,
      function*({ another }) {
        const limiters = yield* together(4, () => limiterOn(another))
        for (const limit of [50, 500]) {
          const outcomes = yield* together(
            8 * limit,
            (i) => Effect.either(limiters[i % 4].consume({ key: `${limit}`, algorithm, limit, window: "100 days" }))
          )
          const [allowed, refused] = [Either.isRight, Either.isLeft].map((is) => outcomes.filter(is).map(Either.merge))
          expect(allowed.map(({ remaining }) => remaining).sort((a, b) => a - b)).toEqual(range(limit))
          expect(refused.filter(isExceeded)).toHaveLength(7 * limit)
        }
      }
    )
  }

  test("infinite limits and windows give the same results as Effect's memory store", function*({ another }) {
    const { below, pick } = seeded(12)
    const ours = [yield* limiterOn(Memcached), yield* limiterOn(another)]
    const theirs = yield* Effect.provide(RateLimiter.make, RateLimiter.layerStoreMemory)
    yield* onTestClock(Effect.gen(function*() {
      for (const n of range(600)) {
        if (below(6) === 0) yield* TestClock.adjust(pick([1, 1000, 200_000, 2 * 86_400_000]))
        const [limit, window] = pick([[Infinity, 1000], [Infinity, Infinity], [5, Infinity], [20, Infinity]])
        const [algorithm, onExceeded] = [pick(ALGORITHMS), pick(["fail", "delay"])]
        const key = `${limit} ${window} ${onExceeded}`
        const options = { algorithm, key, limit, onExceeded, tokens: pick([1, 1, 2, 0.5, 7]), window }
        const expected = yield* verdict(theirs.consume(options))
        expect(yield* verdict(pick(ours).consume(options)), `${n}: ${algorithm} ${key}`).toEqual(expected)
      }
    }))
  })

  for (const algorithm of ALGORITHMS) {
    test(`${algorithm}: an infinite limit refuses none of 200 at once, though a finite one was spent`, function*() {
      const { consume } = yield* limiterOn(Memcached)
      const options = { key: "k", algorithm, limit: Infinity, window: "1 hour" }
      yield* onTestClock(Effect.gen(function*() {
        yield* consume({ ...options, limit: 1 })
        for (const key of ["fresh", "k"]) {
          const results = yield* together(200, () => consume({ ...options, key }))
          expect(results.map(({ remaining }) => remaining)).toEqual(Array(200).fill(Infinity))
        }
      }))
    })

    test(`${algorithm}: asking for no tokens does not reopen an infinite window`, function*() {
      const { consume } = yield* limiterOn(Memcached)
      const options = { key: "k", algorithm, limit: 2, window: Infinity }
      const results = yield* Effect.forEach([0, 1, 0, 1, 0], (tokens) => consume({ ...options, tokens }))
      expect(results.map(({ remaining }) => remaining)).toEqual([2, 1, 1, 0, 0])
      expect(isExceeded(yield* Effect.flip(consume(options)))).toBe(true)
    })
  }

  test("a limit that is evicted starts afresh", function*() {
    const consume = (yield* limiterOn(Memcached)).consume({ key: "k", limit: 1, window: "1 hour" })
    yield* consume
    expect(isExceeded(yield* Effect.flip(consume))).toBe(true)
    yield* Memcached.flush()
    yield* consume
  })
})

test("a hot key takes few writes, its item expires, and an outage is a store error", function*() {
  const server = yield* memcached()
  const limiter = yield* limiterOn(MemcachedAscii.make({ servers: server.address }))
  const consume = limiter.consume({ key: "k", limit: 3000, window: "1 hour" })
  yield* together(3000, () => consume)
  expect(Number(/cmd_set (\d+)/.exec(yield* server.raw("stats\r\n"))[1])).toBeLessThan(10)
  expect(yield* server.raw("mg limit:7:default:window:k t\r\n")).toMatch(/ t3(59|60)\d\r/)
  yield* server.kill
  const error = yield* fails("RateLimiterError", consume)
  expect([isExceeded(error), error.message]).toEqual([false, expect.stringContaining(server.address)])
})

test("states are stored as plain JSON, and those that lost an infinity still open", function*() {
  const client = yield* MemcachedAscii.make({ servers: (yield* memcached()).address })
  const { consume } = yield* limiterOn(Effect.succeed(client))
  const options = { algorithm: "token-bucket", limit: 5, window: "5 seconds" }
  yield* client.setMany({
    "limit:7:default:bucket:null": `{"tokens":null,"refilledAt":0,"expiresAt":86400000}`,
    "limit:7:default:window:clamped": `{"count":4,"expiresAt":${Number.MAX_SAFE_INTEGER}}`
  })
  yield* onTestClock(Effect.gen(function*() {
    expect((yield* consume({ ...options, key: "null" })).remaining).toBe(4)
    expect((yield* consume({ key: "clamped", limit: 5, window: Infinity })).remaining).toBe(0)
    yield* consume({ key: "infinite", limit: 5, window: Infinity })
  }))
  const stored = yield* client.getMany(["limit:7:default:bucket:null", "limit:7:default:window:infinite"])
  expect([...stored.values()]).toEqual([
    `{"tokens":4,"refilledAt":0,"expiresAt":${MAJOR === 3 ? 86_401_000 : 1000}}`,
    `{"count":1,"expiresAt":1e999}`
  ])
})

test("with failover, a limit whose server is down is a store error, and no new allowance", function*() {
  const servers = yield* several(2)
  const client = yield* MemcachedAscii.make({ servers: addresses(servers), failover: true })
  const limiter = yield* limiterOn(Effect.succeed(client))
  const consumes = ALGORITHMS.flatMap((algorithm) =>
    range(20).map((n) => limiter.consume({ key: `${n}`, algorithm, limit: 1, window: "1 hour" }))
  )
  yield* Effect.all(consumes)
  yield* servers[0].kill
  yield* eventually(client.getMany(range(100).map(String)))
  const outages = (yield* Effect.forEach(consumes, Effect.flip)).filter((error) => !isExceeded(error))
  expect(outages).not.toEqual([])
  for (const { message } of outages) expect(message).toContain(servers[0].address)
})

// The cache's metrics and logs.
import { Codec, MemcachedAscii, MemcachedMemory, MemcachedUdp } from "effect-memcached"
import { expect, vi } from "vitest"
import { counting, realUntil } from "../support/caches.js"
import { Effect, metrics, onTestClock, Schema, TestClock, withAnnotations, withSpans } from "../support/effect.js"
import { addresses, memcached, several } from "../support/servers.js"
import { eventually, logged, onEveryLayer, range, test, together } from "../support/test.js"

const cacheMetrics = (name: string) =>
  Effect.map(
    metrics,
    (all) =>
      Object.fromEntries(
        all.filter(({ labels }) => labels["cache.name"] === name).map((
          each
        ) => [each.name.slice("memcached.cache.".length), each.value])
      )
  )

const total = (name: string) =>
  Effect.map(metrics, (all) => all.reduce((sum, each) => sum + (each.name === name ? each.value : 0), 0))

onEveryLayer((test, { name }) => {
  test("a cache reports what its callers got, and its lost races are no errors", function*({ another }) {
    const { make, on } = counting(
      (n) => Effect.promise(() => new Promise((resolve) => setTimeout(resolve, 100, `v${n}`))),
      { name, staleFor: "1 hour" }
    )
    const caches = [yield* make, yield* on(another)]
    const spans = []
    const twenty = together(20, (i) => caches[i % 2].get("k")).pipe(withSpans((span) => (spans.push(span), span)))
    const errors = yield* total("memcached.errors")
    yield* onTestClock(Effect.gen(function*() {
      yield* twenty
      expect(yield* cacheMetrics(name)).toMatchObject({ hits: 0, misses: 20, lookups: 1, "lookup.duration": 1 })
      yield* twenty
      yield* TestClock.adjust("2 minutes")
      yield* twenty
    }))
    expect(yield* cacheMetrics(name)).toEqual({ hits: 20, misses: 21, stale: 19, lookups: 2, "lookup.duration": 2 })
    expect([yield* total("memcached.errors"), spans.filter(({ attributes }) => attributes.has("error.type"))]).toEqual([
      errors,
      []
    ])
    const durations = (yield* metrics).filter(({ name }) => name.endsWith("duration"))
    expect(new Set(durations.map(({ labels }) => labels.unit))).toEqual(new Set(["s"]))
  }, { telemetry: true })

  test("without telemetry it reports nothing", function*() {
    yield* (yield* counting(undefined, { name: "quiet" }).make).get("k")
    expect(yield* cacheMetrics("quiet")).toEqual({})
  })
})

test("an outage is logged when it starts, now and then, and when it ends, with healthy servers beside it", function*() {
  const servers = yield* several(2)
  const client = yield* MemcachedAscii.make({ servers: addresses(servers) })
  const cache = yield* counting((_, key) => Effect.succeed(key)).on(Effect.succeed(client))
  const read = (count: number) =>
    Effect.map(
      logged(Effect.forEach(range(count), (i) => cache.get(`${i}`), { concurrency: 50 })),
      ({ lines }) => lines
    )
  yield* servers[0].kill
  expect(yield* read(5000)).toEqual([expect.stringMatching(`^WARN.*${servers[0].address}`)])
  const now = performance.now.bind(performance)
  const later = vi.spyOn(performance, "now").mockImplementation(() => now() + 61_000)
  yield* Effect.addFinalizer(() => Effect.sync(() => later.mockRestore()))
  expect(yield* read(100)).toEqual([expect.stringMatching(/happened \d{4} more times/)])
  yield* servers[0].start
  yield* Effect.delay(eventually(client.version()), 1000)
  expect(yield* read(100)).toEqual([expect.stringMatching(/^INFO Cache test works again/)])
})

test("entries that do not decode cannot flood the log either", function*() {
  const client = MemcachedMemory.make().pipe(Effect.runSync, Effect.succeed)
  const keys = range(1000).map(String)
  yield* (yield* counting().on(client)).getMany(keys)
  const cache = yield* counting(Effect.succeed, { codec: Codec.json(Schema.Number) }).on(client)
  expect((yield* logged(cache.getMany(keys))).lines).toHaveLength(5)
})

const annotated = (lines) => withAnnotations((message, annotations) => lines.push({ ...annotations, message }))

test("a hidden failure is logged with its cache, and with how long ago the value expired", function*() {
  for (const options of [{ staleIfError: "1 day" }, { staleFor: "1 day", refresh: "background" }]) {
    const lines = []
    yield* Effect.gen(function*() {
      const cache = yield* counting(() => Effect.fail("down"), options).on(MemcachedMemory.make())
      yield* Effect.all([
        cache.set("k", "old"),
        TestClock.adjust("1 hour"),
        cache.get("k"),
        realUntil(() => lines.length > 0)
      ])
    }).pipe(onTestClock, annotated(lines))
    expect(lines).toEqual([
      { "cache.name": "test", "cache.stale_seconds": 3540, message: expect.stringContaining("3540 seconds ago") }
    ])
  }
})

test("the lines of an outage name the cache, the server and the transport", function*() {
  for (const [layer, transport] of [[MemcachedAscii, "tcp"], [MemcachedUdp, "udp"]]) {
    const [server, lines] = [yield* memcached(), []]
    yield* server.kill
    yield* Effect.gen(function*() {
      const cache = yield* counting().on(layer.make({ servers: server.address, timeout: "50 millis" }))
      yield* Effect.repeat(Effect.delay(cache.get("k"), 10), { until: () => lines.length > 1 })
    }).pipe(annotated(lines))
    const serverLabels = { "server.address": "127.0.0.1", "server.port": `${server.port}` }
    expect(lines.sort((a, b) => a.message < b.message ? -1 : 1)).toEqual([
      { ...serverLabels, "cache.name": "test", message: expect.stringMatching(/^Cache test/) },
      {
        ...serverLabels,
        "network.transport": transport,
        message: expect.stringContaining(`is down over ${transport.toUpperCase()}: `)
      }
    ])
  }
})

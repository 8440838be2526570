// The spans and metrics that the `telemetry` option emits for commands.
import { Codec, Command, Memcached, MemcachedAscii, MemcachedCache } from "effect-memcached"
import { inspect } from "node:util"
import { expect, vi } from "vitest"
import { Effect, Exit, Fiber, metrics, withSpans } from "./support/effect.js"
import { loginServer, PASSWORD } from "./support/secure.js"
import { addresses, memcached, several } from "./support/servers.js"
import { fails, onEveryLayer, range, test, together, until } from "./support/test.js"

/** The spans that an effect starts below its own. */
const spansOf = (effect) =>
  Effect.gen(function*() {
    const spans: Array<any> = []
    yield* Effect.withSpan(effect, "parent").pipe(withSpans((span) => (spans.push(span), span)))
    return spans.slice(1)
  })

const NAMES = ["memcached.hits", "memcached.misses", "memcached.errors", "db.client.operation.duration"]

const totals = (names = NAMES) =>
  Effect.map(
    metrics,
    (all) => names.map((name) => all.reduce((sum, each) => sum + (each.name === name ? each.value : 0), 0))
  )

/** How many durations an effect adds to each series, by its operation, error and server. */
const durationsOf = (effect) =>
  Effect.gen(function*() {
    const counts = Effect.map(metrics, (all) =>
      new Map<string, number>(
        all.filter(({ name }) => name === "db.client.operation.duration").map(({ value, labels }) => [
          ["db.operation.name", "error.type", "server.address", "server.port"].flatMap((key) => labels[key] ?? []).join(
            " "
          ),
          value
        ])
      ))
    const before = yield* counts
    yield* effect
    const added = Array.from(yield* counts, ([series, count]) => [series, count - (before.get(series) ?? 0)])
    return Object.fromEntries(added.filter(([, count]) => count > 0))
  })

const program = Effect.gen(function*() {
  yield* Memcached.set("secret-key", "secret-value")
  yield* Memcached.get("secret-key")
  yield* Memcached.getMany(["secret-key", "secret-a", "secret-b"])
  yield* Memcached.batch([
    Command.Add.make({ key: "secret-key", value: "secret" }),
    Command.Get.make({ key: "secret key" })
  ])
})

onEveryLayer((test) => {
  test("each command has a client span and is counted, with no key or value", function*({ server }) {
    const before = yield* totals()
    const spans = yield* spansOf(program)
    expect(spans.map(({ attributes, name }) => [name, attributes.get("error.type")])).toEqual(
      [["set", undefined], ["get", undefined], ["getMany", undefined], ["add", "NotStored"], ["get", "InvalidKey"]]
    )
    expect(Object.fromEntries(spans[1].attributes)).toEqual({
      "db.system.name": "memcached",
      "db.operation.name": "get",
      ...server && { "server.address": server.host, "server.port": server.port }
    })
    for (const { kind, parent, status } of spans) {
      expect([kind, parent.value.name, status._tag]).toEqual(["client", "parent", "Ended"])
    }
    expect(inspect([spans, yield* metrics], { depth: 20 })).not.toContain("secret")
    expect((yield* totals()).map((total, i) => total - before[i])).toEqual([2, 2, 2, 5])
  }, { telemetry: true })

  test("a duration has its server, and its error if it failed", function*({ server }) {
    const at = server ? ` ${server.host} ${server.port}` : ""
    expect(yield* durationsOf(Effect.andThen(program, program))).toEqual({
      [`set${at}`]: 2,
      [`get${at}`]: 2,
      [`getMany${at}`]: 2,
      [`add NotStored${at}`]: 2,
      "get InvalidKey": 2
    })
  }, { telemetry: true })

  test("when off, there is no span and nothing is counted", function*() {
    const before = yield* totals()
    expect(yield* spansOf(program)).toEqual([])
    expect(yield* totals()).toEqual(before)
  })
})

test("timeToLive has a span, and is neither a hit nor a miss", function*() {
  const client = yield* MemcachedAscii.make({ servers: (yield* memcached()).address, timeout: 10_000, telemetry: true })
  yield* client.set("k", "v")
  const before = yield* totals()
  const spans = yield* spansOf(Effect.andThen(client.timeToLive("k"), client.timeToLive("none")))
  expect(spans.map(({ name }) => name)).toEqual(["timeToLive", "timeToLive"])
  expect((yield* totals()).map((total, i) => total - before[i])).toEqual([0, 0, 0, 2])
})

test("connections are counted, an interrupted span ends, and no span holds the password", function*() {
  const servers = (yield* loginServer("ascii")).address
  const open = totals(["db.client.connection.count"])
  const spans = yield* spansOf(Effect.scoped(Effect.gen(function*() {
    const client = yield* MemcachedAscii.make({
      servers,
      telemetry: true,
      auth: { username: "bob@test", password: PASSWORD }
    })
    yield* client.get("k")
    expect(yield* open).toEqual([1])
    yield* Effect.flatMap(Effect.tap(Effect.fork(client.get("k")), Effect.yieldNow()), Fiber.interrupt)
  })))
  expect(yield* open).toEqual([0])
  yield* until(() => Exit.isInterrupted(spans[1].status.exit))
  expect(inspect(spans, { depth: 20 })).not.toContain(PASSWORD)
})

test("a call to many servers names none, or the one that failed", function*() {
  const servers = yield* several(2)
  const client = yield* MemcachedAscii.make({ servers: addresses(servers), telemetry: true })
  const getMany = client.getMany(range(100).map(String))
  expect(yield* durationsOf(getMany)).toEqual({ getMany: 1 })
  const { host, kill, port } = servers[1]
  yield* kill
  expect(yield* durationsOf(Effect.all([fails("ConnectionError", getMany), Effect.flip(client.version())]))).toEqual({
    [`getMany ConnectionError ${host} ${port}`]: 1,
    [`version ConnectionError ${host} ${port}`]: 1
  })
  const [{ attributes }] = yield* spansOf(Effect.flip(getMany))
  expect([attributes.get("server.address"), attributes.get("server.port")]).toEqual([host, port])
})

test("the races that a cache loses have no error in their durations", function*() {
  const { address: servers, host, port } = yield* memcached()
  const client = yield* MemcachedAscii.make({ servers, telemetry: true })
  const lookup = () => Effect.delay(Effect.succeed("v"), 20)
  const caches = yield* MemcachedCache.make({ name: "race", codec: Codec.string, ttl: "1 hour", lookup }).pipe(
    Effect.provideService(Memcached, client),
    Effect.replicateEffect(3)
  )
  const durations = yield* durationsOf(together(3, (i) => caches[i].get("k")))
  expect(Object.keys(durations).join()).not.toMatch(/NotStored|Exists|NotFound/)
  expect(durations[`add ${host} ${port}`]).toBeGreaterThanOrEqual(3)
})

test("clients share their series", function*() {
  const client = MemcachedAscii.make({ servers: (yield* memcached()).address, telemetry: true })
  const durations = yield* durationsOf(together(3, () => Effect.flatMap(client, ({ get }) => get("k"))))
  expect(Object.values(durations)).toEqual([3])
  const series = (yield* metrics).map(({ labels, name }) => JSON.stringify([name, labels]))
  expect(series).toEqual([...new Set(series)])
})

test("Effect's default tracer, which keeps no span, is asked for none", function*() {
  const client = yield* MemcachedAscii.make({ servers: (yield* memcached()).address, telemetry: true })
  const [spy, [hits]] = [vi.spyOn(yield* Effect.tracer, "span"), yield* totals()]
  yield* Effect.addFinalizer(() => Effect.sync(() => spy.mockRestore()))
  yield* Effect.withSpan(Effect.andThen(client.set("k", "v"), client.get("k")), "parent")
  expect(spy).toHaveBeenCalledTimes(1)
  expect((yield* totals())[0]).toBe(hits + 1)
})

test("an error's message takes its key into the caller's own span, and into none of the library's", function*() {
  const client = yield* MemcachedAscii.make({ servers: (yield* memcached()).address, telemetry: true })
  const [own, library] = yield* spansOf(Effect.ignore(Effect.withSpan(client.replace("secret-key", "v"), "own")))
  const endOf = (span) => inspect(span.status.exit, { depth: 10 })
  expect([own.name, endOf(own)]).toEqual(["own", expect.stringContaining("secret-key")])
  expect([library.name, endOf(library)]).toEqual(["replace", expect.not.stringContaining("secret-key")])
})

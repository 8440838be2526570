import { Command, Memcached, MemcachedAscii } from "effect-memcached"
import { inspect } from "node:util"
import { expect } from "vitest"
import { Effect, Exit, Fiber, metrics, withSpans } from "./support/effect.js"
import { loginServer, PASSWORD } from "./support/secure.js"
import { onEveryLayer, test, until } from "./support/test.js"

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
    (all) => names.map((name) => all.reduce((sum, each) => sum + (each.name === name ? each.figure : 0), 0))
  )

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

  test("when off, there is no span and nothing is counted", function*() {
    const before = yield* totals()
    expect(yield* spansOf(program)).toEqual([])
    expect(yield* totals()).toEqual(before)
  })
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

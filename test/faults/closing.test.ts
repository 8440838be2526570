import { isRetryable, MemcachedAscii } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Either, Exit, Fiber, makeNet, Option, Scope, Stream } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { proxied, throttled } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { eventually, fails, handles, range, test, together, until } from "../support/test.js"

const layers = [
  ...networkLayers,
  { name: "NodeSocket", make: (options) => MemcachedAscii.make({ ...options, socket: makeNet }), udp: false }
]

/** Runs `use` in a scope of its own, which must leave no socket or timer behind. */
const leavesNothing = (use) =>
  Effect.gen(function*() {
    // Lets the test runner's own timers run out.
    yield* Effect.sleep(150)
    const before = handles()
    const result = yield* Effect.scoped(Effect.gen(use))
    expect(handles().length, `${handles()}`).toBeLessThanOrEqual(before.length)
    return result
  })

describe.each(layers)("$name", ({ make, udp }) => {
  test("closing writes what is queued, and later calls fail for good", function*() {
    const server = yield* memcached({ udp })
    const closed = yield* leavesNothing(function*() {
      const client = yield* make({ servers: server.address, pool: { size: 2 } })
      yield* client.set("taken", "v")
      for (const i of range(5000)) {
        yield* client.set(`k${i}`, "v".repeat(1000), { noreply: true })
        yield* client.add("taken", "v", { noreply: true })
      }
      return client
    })
    const stored = Effect.filterOrFail(server.raw("stats\r\n"), (stats) => stats.includes("curr_items 5001\r"))
    yield* udp ? eventually(stored) : stored
    const error = yield* fails("ConnectionError", closed.get("k"))
    expect([error.sent, isRetryable(error)]).toEqual([false, false])
    expect(error.message).toContain("scope is closed")
    expect((yield* Effect.flip(Stream.runDrain(closed.keys())))._tag).toMatch(/ConnectionError|Unsupported/)
  })

  test("a command in flight gets its answer", function*() {
    const server = yield* memcached({ udp })
    const scope = yield* Scope.make()
    const client = yield* Scope.extend(make({ servers: server.address }), scope)
    const reading = yield* Effect.fork(client.get("k"))
    yield* Effect.yieldNow()
    yield* Scope.close(scope, Exit.void)
    expect(yield* Fiber.join(reading)).toEqual(Option.none())
  })

  test("so does a flush, which in a pool first waits for every connection", function*() {
    const server = yield* memcached({ udp })
    for (const size of [1, 4]) {
      const flushing = yield* leavesNothing(function*() {
        const client = yield* make({ servers: server.address, pool: { size } })
        yield* client.setMany(range(40).map((i) => [`k${i}`, "v"]))
        return yield* Effect.tap(Effect.fork(Effect.either(client.flush())), Effect.yieldNow())
      })
      expect(Either.merge(yield* Fiber.join(flushing))).toBe(undefined)
      expect(yield* server.raw(`get ${range(40).map((i) => `k${i}`).join(" ")}\r\n`)).toBe("END\r\n")
    }
  })

  test("a stalled server, or one that is being probed, does not hold the scope open", function*() {
    const server = yield* memcached({ udp })
    yield* leavesNothing(function*() {
      const client = yield* make({ servers: server.address, timeout: "200 millis" })
      yield* client.get("k")
      yield* server.signal("SIGSTOP")
      const writes = client.setMany(range(20_000).map((i) => [`k${i}`, "v".repeat(1000)]), { noreply: true })
      yield* Effect.timeoutOption(Effect.ignore(writes), 100)
    })
    yield* server.kill
    yield* leavesNothing(function*() {
      const client = yield* make({ servers: server.address })
      yield* fails("ConnectionError", client.get("k"))
      yield* Effect.sleep(150)
    })
  })
})

test("noreply writes on a slow link may take longer than the timeout, but a close does not wait for that", function*() {
  const link = yield* throttled(yield* memcached(), 25_000_000)
  const scope = yield* Scope.make()
  const client = yield* Scope.extend(MemcachedAscii.make({ servers: link.address, timeout: "1 second" }), scope)
  const value = new Uint8Array(1_000_000)
  let written = 0
  const write = Effect.either(Effect.tap(client.set("k", value, { noreply: true }), () => written++))
  const writes = yield* Effect.fork(together(400, () => write))
  yield* until(() => written > 50)
  yield* Scope.close(scope, Exit.void)
  expect(Either.merge((yield* Fiber.join(writes)).at(-1))).toMatchObject({ _tag: "TimedOut", sent: false })
})

test("a connection that is in use, or waits for a reply, is not idle", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make, { pool: { idleTimeout: "200 millis" } })
  for (const _ of range(50)) yield* Effect.delay(client.get("k"), 10)
  wire.faults.delay = 500
  yield* client.get("k")
  wire.faults.delay = 0
  yield* client.get("k")
  expect(wire.counts.accepted).toBe(1)
})

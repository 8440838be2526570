import { isRetryable, MemcachedAscii } from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Exit, Fiber, makeNet, Option, Scope, Stream } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { memcached } from "../support/servers.js"
import { eventually, fails, handles, range, test } from "../support/test.js"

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

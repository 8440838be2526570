// When a connection writes: once, at the end of each event-loop iteration.
import { MemcachedAscii } from "effect-memcached"
import { createHook } from "node:async_hooks"
import { Socket } from "node:net"
import { describe, expect, vi } from "vitest"
import { Effect, Fiber, Option } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { proxied } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { block, range, test } from "../support/test.js"

/** Starts each effect from a callback of its own, all in one iteration, as a web server starts its requests. */
const fromCallbacks = (effects) =>
  Effect.promise(() =>
    Promise.all(
      effects.map((effect) => new Promise((resolve) => setImmediate(() => resolve(Effect.runPromise(effect)))))
    )
  )

/** How many callbacks were put on the event loop for its next iteration, while the effect ran. */
const immediatesIn = (effect) => {
  let count = 0
  const hook = createHook({ init: (_, type) => void (type === "Immediate" && count++) })
  return Effect.acquireUseRelease(
    Effect.sync(() => hook.enable()),
    () => Effect.map(effect, () => count),
    () => Effect.sync(() => hook.disable())
  )
}

/** Returns a function that counts the socket writes to that port from now on. */
const writesTo = (port: number) =>
  Effect.acquireRelease(
    Effect.sync(() => vi.spyOn(Socket.prototype, "write")),
    (spy) => Effect.sync(() => spy.mockRestore())
  )
    .pipe(Effect.map((spy) => () => spy.mock.contexts.filter((socket) => socket.remotePort === port).length))

describe.each(tcpLayers)("$name", ({ make }) => {
  test("calls from separate callbacks of one iteration share a write", function*() {
    const { client, wire } = yield* proxied(make)
    yield* client.setMany(range(640).map((i) => [`k${i}`, `${i}`]))
    // The proxy could take many small writes in one read, so it is the client's own that are counted.
    const writes = yield* writesTo(wire.port)
    const found = yield* fromCallbacks(range(640).map((i) => client.get(`k${i}`)))
    expect(found).toEqual(range(640).map((i) => Option.some(`${i}`)))
    expect(writes()).toBe(1)
  })

  test("a call that a later callback of its iteration interrupts is not sent", function*() {
    const { client, wire } = yield* proxied(make)
    let fiber
    yield* fromCallbacks([
      Effect.sync(() => fiber = Effect.runFork(client.set("dropped", "v"))),
      client.set("kept", "v"),
      Effect.suspend(() => Fiber.interrupt(fiber))
    ])
    expect([wire.sent().includes("dropped"), wire.sent().includes("kept")]).toEqual([false, true])
  })

  test("a call takes one callback of the event loop, which sleeps while it waits", function*() {
    const client = yield* make({ servers: (yield* memcached()).address })
    yield* client.get("connect")
    // The rest is for the watchdog, which cleans up ten times a second at most.
    expect(yield* immediatesIn(Effect.replicateEffect(client.get("k"), 1000))).toBeLessThan(1050)
  })
})

test("the wait for the end of a slow iteration does not count against the server", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make, { timeout: "1 second" })
  wire.faults.delay = 750
  const slowly = Effect.sync(() => {
    block(250)
    setTimeout(() => block(250))
    block(5)
  })
  expect((yield* fromCallbacks([client.get("k"), slowly]))[0]).toEqual(Option.none())
})

// What callers do while another holds the lock.
import { MemcachedLock } from "effect-memcached"
import { expect } from "vitest"
import { Effect, Fiber } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { proxy } from "../support/proxy.js"
import { fails, test, until } from "../support/test.js"
import { holder, isFree, LONG, using } from "./support.js"

const { withLock } = MemcachedLock

for (const layer of networkLayers.filter(({ name }) => !name.startsWith("udp"))) {
  test(`${layer.name}: a waiter outlasts a connection, but not the server`, function*() {
    const server = yield* layer.start()
    const wire = yield* proxy(server)
    const connect = ({ address }) => Effect.map(layer.make({ servers: address, timeout: "10 seconds" }), using)
    const [directly, through] = [yield* connect(server), yield* connect(wire)]
    const { finish } = yield* holder(LONG, directly)
    const waiter = yield* Effect.fork(through(withLock(Effect.succeed("ran"), "job", LONG)))
    for (let cuts = 0; cuts < 3; cuts++) {
      const before = wire.requests.length
      yield* until(() => wire.requests.length >= before + 4)
      wire.faults.cut = 0
      yield* until(() => wire.faults.cut === undefined)
    }
    yield* finish
    expect(yield* Fiber.join(waiter)).toBe("ran")

    // The reply that is lost now is that of the add which takes the lock.
    wire.faults.cut = 0
    expect([yield* through(withLock(isFree, "job", LONG)), yield* directly(isFree)]).toEqual([false, true])

    yield* holder(LONG, directly)
    const doomed = yield* Effect.fork(through(withLock(Effect.die("ran"), "job", LONG)))
    yield* server.kill
    yield* fails("ConnectionError", Fiber.join(doomed))
  })
}

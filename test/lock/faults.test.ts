// What a lock does when the server, the network or its own process fails.
import { ConnectionError, Memcached, MemcachedAscii, MemcachedLock, TimedOut } from "effect-memcached"
import { expect } from "vitest"
import { Cause, Effect, Fiber, Option } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { proxy } from "../support/proxy.js"
import { addresses, memcached, several } from "../support/servers.js"
import { block, eventually, fails, test } from "../support/test.js"
import { holder, intercepted, isFree, ITEM, LONG, served, using } from "./support.js"

const { withLock, withLockIfAvailable } = MemcachedLock
const timedOut = Effect.fail(new TimedOut({ server: "there", sent: true }))
const becomesFree = eventually(Effect.filterOrFail(isFree, (free) => free, () => "still held"))

/** A client behind a proxy, that would wait a long time for an answer. */
const behindProxy = (server) =>
  Effect.gen(function*() {
    const wire = yield* proxy(server)
    const client = yield* MemcachedAscii.make({ servers: wire.address, timeout: "20 seconds" })
    yield* client.get("connect")
    return { wire, through: using(client) }
  })

const millisOf = (effect) =>
  Effect.suspend(() => {
    const start = performance.now()
    return Effect.map(effect, () => performance.now() - start)
  })

served("the work is stopped before the item can expire, counted from when it was sent", function*(server) {
  const { through, wire } = yield* behindProxy(server)
  const answer = wire.hold()
  const start = performance.now()
  yield* Effect.fork(Effect.delay(Effect.sync(answer), 1500))
  // No renewal is ever answered, nor does it fail.
  const unanswered = intercepted((command, next) => command._tag === "Cas" ? Effect.never : next(command))
  const { fiber, work } = yield* holder({ ttl: "4 seconds" }, (call) => through(unanswered(call)))
  expect((yield* fails("LockLost", Fiber.join(fiber))).message).toContain("not renewed within 3000 ms")
  expect(work.interruptedAt - start).toBeGreaterThan(2900)
  expect(work.interruptedAt - start).toBeLessThan(4000)
})

served("so it is on a server that has stopped, and a renewal's late reply buys no time", function*(server) {
  let sent: number | undefined
  const lateThenStopped = intercepted((command, next) => {
    if (command._tag !== "Cas" || sent !== undefined) return next(command)
    sent = performance.now()
    return Effect.tap(next(command), () => Effect.andThen(server.signal("SIGSTOP"), Effect.sleep(1200)))
  })
  const { fiber, work } = yield* holder({ ttl: "4 seconds" }, lateThenStopped)
  yield* Effect.ensuring(fails("LockLost", Fiber.join(fiber)), server.signal("SIGCONT"))
  expect(work.interruptedAt - sent).toBeLessThan(4000)
})

served("a failed renewal is tried again, whether or not it took effect", function*() {
  let renewals = 0
  const flaky = intercepted((command, next) =>
    command._tag !== "Cas" || ++renewals > 2
      ? next(command)
      : renewals === 1
      ? timedOut
      : Effect.andThen(next(command), timedOut)
  )
  const { finish } = yield* holder({ ttl: "2 seconds" }, flaky)
  yield* Effect.sleep(1800)
  expect([yield* finish, yield* isFree]).toEqual(["done", true])
})

served("work that ends too late gives LockLost, but keeps its defect", function*() {
  const late = Effect.sync(() => block(800))
  yield* fails("LockLost", withLock(late, "job", { ttl: "1 second" }))
  expect(yield* isFree).toBe(true)
  const { cause } = yield* Effect.exit(withLock(Effect.andThen(late, Effect.die("bug")), "job", { ttl: "1 second" }))
  expect(Cause.squash(cause)).toBe("bug")
})

served("work does not begin under a lock that was granted too late", function*() {
  const slow = intercepted((command, next) =>
    Effect.tap(next(command), () => Effect.sleep(command._tag === "Add" ? 800 : 0))
  )
  yield* fails("LockLost", slow(withLock(Effect.die("ran"), "job", { ttl: "1 second" })))
})

served("a restarted server's token does not pass for the old one", function*(server) {
  const { finish } = yield* holder()
  const { cas } = Option.getOrThrow(yield* Memcached.gets(ITEM))
  yield* Effect.andThen(server.kill, server.start)
  yield* server.raw(`add ${ITEM} 0 0 7\r\nanother\r\n`)
  expect(Option.getOrThrow(yield* eventually(Memcached.gets(ITEM))).cas).toBe(cas)
  yield* finish
  expect(yield* Memcached.get(ITEM)).toEqual(Option.some("another"))
})

for (const [value, left] of [["another", Option.some("another")], [undefined, Option.none()]] as const) {
  served(`${value ? "another's write" : "its own renewal"} may come between a release's read and write`, function*() {
    let raced = false
    const racing = intercepted((command, next) => {
      if (command._tag === "Add" || command._tag === "Gets" || raced) return next(command)
      raced = true
      return Effect.andThen(Memcached.set(ITEM, value ?? command.value), next(command))
    })
    yield* racing(withLock(Effect.void, "job", LONG))
    expect(yield* Memcached.get(ITEM)).toEqual(left)
  })
}

served("an add that is sent twice does not lock out its sender", function*() {
  const twice = intercepted((command, next) =>
    command._tag === "Add" ? Effect.andThen(next(command), next(command)) : next(command)
  )
  expect([yield* twice(withLockIfAvailable(isFree, "job", LONG)), yield* isFree]).toEqual([Option.some(false), true])
})

served("an add whose reply is lost leaves no orphan, once the server is back", function*() {
  let commands = 0
  const down = Effect.fail(new ConnectionError({ server: "there", sent: false }))
  const outage = intercepted((command, next) =>
    ++commands === 1 ? Effect.andThen(next(command), down) : commands < 5 ? down : next(command)
  )
  yield* fails("ConnectionError", outage(withLock(Effect.die("ran"), "job", LONG)))
  yield* becomesFree
})

served("a silent server holds up no interruption, and the add that it got is undone", function*(server) {
  const { through, wire } = yield* behindProxy(server)
  const answer = wire.hold()
  const fiber = yield* Effect.fork(through(withLock(Effect.die("ran"), "job", LONG)))
  yield* eventually(Effect.flatten(Memcached.get(ITEM)))
  expect(yield* millisOf(Fiber.interrupt(fiber))).toBeLessThan(3000)
  answer()
  yield* becomesFree
})

served("a release that hangs or fails leaves the work's result", function*(server) {
  const { through, wire } = yield* behindProxy(server)
  const first = yield* holder(LONG, through)
  const answer = wire.hold()
  expect(yield* millisOf(first.finish)).toBeLessThan(3000)
  answer()
  const second = yield* holder()
  yield* server.kill
  expect(yield* second.finish).toBe("done")
})

served("a distant server's lock is free when the call returns", function*(server) {
  const { through, wire } = yield* behindProxy(server)
  const { finish } = yield* holder(LONG, through)
  wire.faults.delay = 150
  yield* finish
  expect(yield* isFree).toBe(true)
})

test("a lock does not fail over", function*() {
  const servers = yield* several(2)
  const client = yield* MemcachedAscii.make({ servers: addresses(servers), timeout: "10 seconds", failover: true })
  const look = Effect.forEach(servers, (server) => server.raw(`get ${ITEM}\r\n`))
  const owner = (yield* using(client)(withLock(look, "job"))).findIndex((reply) => reply.startsWith("VALUE"))
  yield* servers[owner].kill
  yield* eventually(client.get(ITEM))
  yield* fails("ConnectionError", using(client)(withLock(Effect.die("ran"), "job")))
})

for (const layer of networkLayers) {
  test(`${layer.name}: a server without tokens is refused, and keeps nothing`, function*() {
    const server = yield* layer.start({ args: ["-C"] })
    const client = yield* layer.make({ servers: server.address, timeout: "10 seconds" })
    const error = yield* fails("ServerError", using(client)(withLock(Effect.die("ran"), "job", LONG)))
    expect([error.message, yield* using(client)(isFree)]).toEqual([expect.stringContaining("-C"), true])
  })
}

test("an add whose reply is lost leaves no orphan, though the next could not be sent", function*() {
  const server = yield* memcached()
  const { through, wire } = yield* behindProxy(server)
  wire.faults.cut = 0
  wire.server.close()
  expect((yield* fails("ConnectionError", through(withLock(Effect.die("ran"), "job", LONG)))).sent).toBe(false)
  const directly = using(yield* MemcachedAscii.make({ servers: server.address, timeout: "10 seconds" }))
  expect(yield* directly(isFree)).toBe(false)
  wire.server.listen(wire.port, "127.0.0.1")
  yield* directly(becomesFree)
})

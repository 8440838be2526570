// What a client holds on to for calls that have ended, while its server hangs.
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { describe, expect } from "vitest"
import { Effect, Fiber, Option } from "../support/effect.js"
import { networkLayers, tcpLayers } from "../support/layers.js"
import { proxied } from "../support/proxy.js"
import { eventually, fails, range, slow, test, together, until } from "../support/test.js"

setFlagsFromString("--expose-gc")
const collect = runInNewContext("gc")

/** Makes values, and counts those that the garbage collector cannot take. */
const tracker = (size: number) => {
  const made: Array<WeakRef<Uint8Array>> = []
  return {
    value: () => made[made.push(new WeakRef(new Uint8Array(size))) - 1].deref(),
    held: () => (collect(), made.filter((value) => value.deref() !== undefined).length)
  }
}

/** Ways to end a call from the caller's side, long before the layer's timeout. */
const ENDINGS = {
  "passed their deadline": [{ deadline: "20 millis" }, (call) => fails("TimedOut", call)],
  "were interrupted": [{}, (call) => Effect.timeoutOption(call, 20)]
} as const

const writes = (client, value, end, count: number) =>
  together(
    count,
    (i) => end(Effect.suspend(() => i % 2 ? client.set(`k${i}`, value()) : client.setMany([[`k${i}`, value()]])))
  )

describe.each(Object.entries(ENDINGS))("calls that %s", (_, [options, end]) => {
  for (const { make, name, start, udp } of networkLayers) {
    slow(test)(`${name}: are released while the server reads nothing`, function*() {
      const server = yield* start({ args: ["-m", "256"] })
      const client = yield* make({ servers: server.address, timeout: "1 hour", ...options })
      yield* eventually(client.set("other", "v"))
      yield* Effect.acquireRelease(server.signal("SIGSTOP"), () => server.signal("SIGCONT"))
      const { held, value } = tracker(udp ? 1000 : 50_000)
      for (const _ of range(10)) yield* writes(client, value, end, 200)
      yield* until(() => held() < 5)
      yield* server.signal("SIGCONT")
      expect(yield* eventually(client.get("other"))).toEqual(Option.some("v"))
    })
  }

  for (const { make, name } of tcpLayers) {
    slow(test)(`${name}: are released once written, and their late replies reach nobody else`, function*() {
      const { client, wire } = yield* eventually(proxied(make, { timeout: "1 hour", ...options }))
      yield* eventually(client.setMany(range(20).map((i) => [`r${i}`, `${i}`])))
      const release = wire.hold()
      yield* Effect.addFinalizer(() => Effect.sync(release))
      const { held, value } = tracker(1000)
      for (const i of range(20)) {
        yield* Effect.all([writes(client, value, end, 10), end(client.getMany([`r${i}`, "r0"]))], { concurrency: 2 })
      }
      yield* until(() => held() < 5)
      const accepted = wire.counts.accepted
      release()
      expect(yield* eventually(client.get("r7"))).toEqual(Option.some("7"))
      expect(wire.counts.accepted).toBe(accepted)
    })
  }
})

for (const { make, name } of tcpLayers) {
  slow(test)(`${name}: so are those that share a read with a call that still waits`, function*() {
    const { client, wire } = yield* proxied(make, { timeout: "1 hour" })
    const release = wire.hold()
    yield* Effect.addFinalizer(() => Effect.sync(release))
    const { held, value } = tracker(1000)
    const read = () => Effect.runFork(client.execute({ _tag: "Get", key: "k", own: value() }))
    const [fibers, ending] = [[], []]
    for (const i of range(200)) (i % 4 === 1 ? fibers : ending).push(read())
    yield* until(() => wire.requests.length > 0)
    yield* Effect.suspend(() => Fiber.interruptAll(ending.splice(0)))
    yield* until(() => held() === 50)
    release()
    expect(yield* Effect.forEach(fibers, Fiber.join)).toEqual(Array(50).fill(Option.none()))
  })
}

// An app's tests may fake the timers while they talk to a real server.
import { Codec, Memcached, MemcachedCache } from "effect-memcached"
import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { describe, expect, vi } from "vitest"
import { Effect, Option } from "../support/effect.js"
import { networkLayers } from "../support/layers.js"
import { bundle } from "../support/script.js"
import { memcached, tempFolder } from "../support/servers.js"
import { eventually, fails, range, test, together } from "../support/test.js"

const toFake = ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "setImmediate", "performance", "Date"]

/** Runs an effect under fake timers that never move, and expects that the library has asked none of them. */
const faking = (effect) =>
  Effect.acquireUseRelease(
    Effect.sync(() => vi.useFakeTimers({ toFake, now: 0 })),
    () => Effect.tap(effect, () => expect(vi.getTimerCount()).toBe(0)),
    () => Effect.sync(() => vi.useRealTimers())
  )

describe.each(networkLayers)("$name", ({ make, udp }) => {
  test("under fake timers a client opens, writes, waits for others and closes", function*() {
    const server = yield* memcached({ udp })
    yield* faking(Effect.scoped(Effect.gen(function*() {
      const connect = make({ servers: server.address, timeout: "10 seconds", deadline: "10 seconds" })
      const clients = [yield* connect, yield* connect]
      yield* clients[0].set("far", "v", { ttl: "90 days" })
      yield* clients[0].set("quiet", "v", { noreply: true })
      while (!(yield* server.raw("get quiet\r\n")).includes("VALUE"));
      expect(yield* clients[1].get("far")).toEqual(Option.some("v"))
      yield* together(6, (i) => clients[i % 2].modify("n", (old) => `${Option.getOrElse(old, () => "")}x`))
      expect(yield* clients[0].get("n")).toEqual(Option.some("xxxxxx"))
      const lookup = () => server.raw("version\r\n")
      const cache = MemcachedCache.make({ name: "c", codec: Codec.string, ttl: "1 hour", lookup })
      const caches = yield* together(2, (i) => Effect.provideService(cache, Memcached, clients[i]))
      for (const value of yield* together(2, (i) => caches[i].get("k"))) expect(value).toContain("VERSION")
    })))
  })

  test("timeouts, deadlines and probes run under them, and all goes on afterwards", function*() {
    const server = yield* memcached({ udp })
    const timed = yield* make({ servers: server.address, timeout: "200 millis" })
    const bounded = yield* make({ servers: server.address, timeout: "1 hour", deadline: "200 millis" })
    yield* server.signal("SIGSTOP")
    yield* faking(Effect.gen(function*() {
      yield* fails("TimedOut", bounded.get("k"))
      for (const _ of range(6)) yield* fails("TimedOut", timed.get("k"))
      yield* server.signal("SIGCONT")
      while (!(yield* Effect.isSuccess(timed.set("k", "v", { noreply: true }))));
    }))
    yield* eventually(Effect.flatten(bounded.get("k")))
  })
})

test("commands go out though Node's own timers were faked before the library loaded", function*() {
  const [server, folder] = [yield* memcached(), yield* tempFolder]
  const program = `import { Effect } from "effect"
    import { Memcached, MemcachedAscii } from "effect-memcached"
    const writes = Effect.forEach([false, true, false], (noreply, i) => Memcached.set("k" + i, "v", { noreply }))
    await Effect.runPromise(Effect.provide(writes, MemcachedAscii.layer({ servers: "${server.address}" })))`
  yield* Effect.promise(() => bundle(program, `${folder}/program.mjs`))
  // A faked watchdog keeps no process alive, as a test runner would.
  const faked = `const alive = setInterval(() => {}, 1000), stop = clearInterval
    require("node:test").mock.timers.enable()
    import("./program.mjs").then(() => stop(alive))`
  const options = { cwd: folder, timeout: 20_000 }
  yield* Effect.promise(() => promisify(execFile)(process.execPath, ["--no-warnings", "-e", faked], options))
  expect((yield* server.raw("get k0 k1 k2\r\n")).match(/VALUE/g)).toHaveLength(3)
})

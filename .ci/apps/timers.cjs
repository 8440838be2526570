// A real server under Jest's fake timers, which take `process.nextTick` too.
const { ManagedRuntime, Option } = require("effect")
const { Memcached, MemcachedAscii } = require("effect-memcached")

it("talks to a server under fake timers, and after them", async () => {
  const runtime = ManagedRuntime.make(MemcachedAscii.layer({ servers: process.env.SERVER }))
  const read = async () => Option.getOrNull(await runtime.runPromise(Memcached.get("timers")))
  jest.useFakeTimers({ now: 0 })
  await runtime.runPromise(Memcached.set("timers", "fake", { ttl: "90 days" }))
  expect(await read()).toBe("fake")
  await runtime.runPromise(Memcached.set("timers", "quiet", { noreply: true }))
  jest.useRealTimers()
  expect(await read()).toBe("quiet")
  await runtime.dispose()
})

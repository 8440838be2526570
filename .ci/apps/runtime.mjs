// What a runtime other than Node.js must do alike. Afterwards the process must end by itself.
import { Effect, ManagedRuntime, Option, Schema, Stream } from "effect"
import {
  Codec,
  Memcached,
  MemcachedAscii,
  MemcachedBinary,
  MemcachedCache,
  MemcachedLock,
  MemcachedMemory,
  MemcachedMeta,
  MemcachedUdp
} from "effect-memcached"
import assert from "node:assert/strict"
import { AsyncLocalStorage } from "node:async_hooks"
import { Buffer } from "node:buffer"
import { readFileSync } from "node:fs"
import process from "node:process"

const { ca, cert, closed, frozen, key, mutual, plain, secure, unix } = JSON.parse(readFileSync("servers.json", "utf8"))
const keyPrefix = `${process.pid}:`
const timeout = "5 seconds"
const byName = (address) => address.replace("127.0.0.1", "localhost")
const all = (effects) => Effect.all(effects, { concurrency: "unbounded" })
const numbers = (length) => Array.from({ length }, (_, n) => n)

const operations = (size) =>
  Effect.gen(function*() {
    yield* Memcached.set("text", "né", { ttl: "1 minute" })
    yield* Memcached.append("text", "😀")
    const { cas } = Option.getOrThrow(yield* Memcached.gets("text"))
    assert.equal(Option.getOrNull(yield* Memcached.get("text")), "né😀")
    yield* Memcached.cas("text", "new", cas)
    assert.equal((yield* Effect.flip(Memcached.cas("text", "late", cas)))._tag, "Exists")
    yield* Memcached.set("count", "1")
    assert.equal(yield* Memcached.increment("count", 2n ** 63n), 2n ** 63n + 1n)
    // Many replies share a read, and one reply takes many.
    const values = numbers(50).map((n) => Uint8Array.from(numbers(n % 25 === 0 ? size : n), (at) => (at + n) % 251))
    yield* all(values.map((value, n) => Codec.set(Codec.bytes, `bytes${n}`, value)))
    const read = yield* all(values.map((_, n) => Codec.get(Codec.bytes, `bytes${n}`)))
    read.forEach((value, n) => assert(Buffer.from(values[n]).equals(Option.getOrThrow(value)), `bytes${n}`))

    const [client, storage] = [yield* Memcached, new AsyncLocalStorage()]
    const request = () => Effect.runPromise(Effect.map(client.get("text"), () => storage.getStore()))
    assert.deepEqual(yield* Effect.promise(() => Promise.all([1, 2, 3].map((id) => storage.run(id, request)))), [
      1,
      2,
      3
    ])
  })

const cache = Effect.gen(function*() {
  let lookups = 0
  const pages = yield* MemcachedCache.make({
    name: "pages",
    codec: Codec.compressed(Codec.json(Schema.String)),
    ttl: "1 minute",
    tags: () => ["all"],
    lookup: () => Effect.delay(Effect.sync(() => `${++lookups}`.repeat(10_000)), "20 millis")
  })
  const read = () => all(numbers(20).map(() => pages.get("long ".repeat(100))))
  for (const digit of ["1", "2"]) {
    assert.deepEqual(new Set([...yield* read(), ...yield* read()]), new Set([digit.repeat(10_000)]))
    yield* MemcachedCache.invalidateTags(["all"])
  }
})

const lock = Effect.gen(function*() {
  const steps = []
  const job = (pause) =>
    Effect.suspend(() => (steps.push("in"), Effect.map(Effect.sleep(pause), () => steps.push("out"))))
  // The first outlasts a renewal.
  yield* all([1200, 10, 10].map((pause) => MemcachedLock.withLock(job(pause), "job", { ttl: "4 seconds" })))
  assert.equal(steps.join(" "), "in out in out in out")
})

const listing = Effect.gen(function*() {
  yield* Memcached.set("listed", "")
  assert([...yield* Stream.runCollect(Memcached.keys())].length > 0)
})

const fails = (tag, more = {}) =>
  Effect.map(Effect.flip(Memcached.get("k")), (error) => {
    for (const [name, value] of Object.entries({ _tag: tag, ...more })) assert.equal(error[name], value, error.message)
  })
const refused = fails("ConnectionError", { permanent: true })

const [large, small] = [operations(900_000), operations(1000)]
const CHECKS = {
  "ASCII": [large, MemcachedAscii, { servers: plain }],
  "binary": [large, MemcachedBinary, { servers: plain }],
  "meta": [large, MemcachedMeta, { servers: plain }],
  "a host's name": [small, MemcachedAscii, { servers: byName(plain) }],
  "a unix socket": [large, MemcachedAscii, { servers: unix }],
  "UDP, ASCII": [small, MemcachedUdp, { servers: plain }],
  "UDP, binary": [small, MemcachedUdp, { servers: plain, protocol: "binary" }],
  "TLS": [large, MemcachedAscii, { servers: byName(secure), tls: { ca } }],
  "TLS, a client certificate": [small, MemcachedMeta, { servers: byName(mutual), tls: { ca, cert, key } }],
  "TLS, an unknown CA": [refused, MemcachedAscii, { servers: byName(secure), tls: true }],
  "TLS, a wrong name": [refused, MemcachedAscii, { servers: secure, tls: { ca, servername: "other.test" } }],
  "TLS, a wrong address": [refused, MemcachedAscii, { servers: secure, tls: { ca } }],
  "a closed port": [fails("ConnectionError"), MemcachedAscii, { servers: closed }],
  "a silent server": [fails("TimedOut"), MemcachedAscii, { servers: frozen, timeout: "200 millis" }],
  "a silent server, UDP": [fails("TimedOut"), MemcachedUdp, { servers: frozen, timeout: "200 millis" }],
  "a list of keys": [listing, MemcachedAscii, { servers: plain }],
  "the cache": [cache, MemcachedAscii, { servers: plain }],
  "the lock": [lock, MemcachedAscii, { servers: plain }],
  "memory": [large, MemcachedMemory, {}]
}

// No layer is closed, so the process ends only if idle clients let it.
for (const [name, [check, module, options]] of Object.entries(CHECKS)) {
  console.log(`Checking: ${name}`)
  await ManagedRuntime.make(module.layer({ keyPrefix, timeout, ...options })).runPromise(check)
}
console.log(`${Object.keys(CHECKS).length} checks pass`)

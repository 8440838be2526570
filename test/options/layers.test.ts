import {
  Memcached,
  MemcachedAscii,
  MemcachedBinary,
  MemcachedMemory,
  MemcachedMeta,
  MemcachedUdp
} from "effect-memcached"
import { describe, expect } from "vitest"
import { Effect, Option, withVariables } from "../support/effect.js"
import { hasMeta, networkLayers } from "../support/layers.js"
import { memcached } from "../support/servers.js"
import { fails, test } from "../support/test.js"

const withEnv = (variables: Record<string, string>) =>
  withVariables(Object.fromEntries(Object.entries(variables).map(([name, value]) => [`MEMCACHED_${name}`, value])))

describe.each(networkLayers)("$name", ({ make }) => {
  test("a bad option fails the layer, and names itself", function*() {
    const bad = [
      ...["a b", "a\r\n", "k".repeat(250), 5].map((keyPrefix) => ({ keyPrefix })),
      ...[0, -1, NaN, Infinity, "soon", "500"].map((timeout) => ({ timeout })),
      ...[4, { size: 0 }, { size: 1.5 }, { max: 2 }, { idleTimeout: 0 }].map((pool) => ({ pool })),
      ...["a b", "a\r\n", "", undefined].map((username) => ({ auth: { username, password: "hunter2" } })),
      ...["hunter2\r\n", "", 5].map((password) => ({ auth: { username: "bob", password } })),
      ...["yes", { key: "hunter2" }, { key: "x", passphrase: 12345 }].map((tls) => ({ tls })),
      ...[{ distribution: "random" }, { hash: "toString" }, { maxItemSize: "1m" }, { failover: 1 }, { socket: {} }],
      ...[
        { deadline: 0 },
        { deadline: "5" },
        { failover: { maxTtl: 60 } },
        { failover: { ttl: "1 hour" } },
        { discovery: { source: "consul" } }
      ],
      ...[{ telemetry: "on" }, { discovery: { interval: 0 } }, { server: "a" }, { tls: true, socket: () => {} }]
    ]
    for (const options of bad) {
      const { message } = yield* fails("InvalidArgument", make(options))
      expect(message).toContain(Object.keys(options)[0])
      expect(message).not.toMatch(/hunter2|12345/)
    }
  })
})

test("options that a layer cannot honour are refused", function*() {
  const auth = { username: "bob", password: "two words" }
  for (const options of [
    { tls: true },
    { auth },
    { servers: "memcached://a:b@c" },
    { servers: "/a" },
    { protocol: "meta" }
  ]) {
    yield* fails("InvalidArgument", MemcachedUdp.make(options))
  }
  yield* fails("InvalidArgument", MemcachedMeta.make({ auth }))
  yield* fails("InvalidArgument", MemcachedAscii.make("127.0.0.1:1"))
  yield* fails("InvalidArgument", MemcachedAscii.make({ servers: "a,b", discovery: true }))
  for (const options of [{ maxBytes: 0 }, { serverCount: 0 }]) {
    yield* fails("InvalidArgument", MemcachedMemory.make(options))
  }
})

test("layerConfig lays the variables over its defaults", function*() {
  const server = yield* memcached({ udp: true })
  const variables = {
    SERVERS: `\uFEFF"${server.address},"\r\n`,
    KEY_PREFIX: "env:\r",
    TIMEOUT: "'5 Seconds'",
    POOL_SIZE: " 2",
    FAILOVER: "TRUE",
    PROTOCOL: "Binary",
    USERNAME: ""
  }
  for (const module of [MemcachedAscii, MemcachedBinary, ...hasMeta ? [MemcachedMeta] : [], MemcachedUdp]) {
    const program = Effect.gen(function*() {
      yield* Memcached.set("k", "v")
      yield* fails("ValueTooLarge", Memcached.set("k", "v".repeat(1024)))
      expect(yield* Memcached.get("k")).toEqual(Option.some("v"))
    })
    yield* program.pipe(Effect.provide(module.layerConfig({ keyPrefix: "no:", maxItemSize: 1024 })), withEnv(variables))
    expect(yield* server.raw("delete env:k\r\n")).toBe("DELETED\r\n")
  }
})

test("layerConfig refuses a bad variable", function*() {
  for (
    const variables of [{ SERVERS: "" }, { TIMEOUT: "500" }, { TLS: "maybe" }, { POOL_SIZE: "x" }, { PASSWORD: "p" }]
  ) {
    yield* fails("InvalidArgument", Effect.void.pipe(Effect.provide(MemcachedAscii.layerConfig()), withEnv(variables)))
  }
})

// Options from environment variables, in the notations that people use.
import { Memcached, MemcachedAscii } from "effect-memcached"
import { expect } from "vitest"
import { checked } from "../../src/internal/input/check.js"
import { fromConfig } from "../../src/internal/input/options/config.js"
import { networkSettings } from "../../src/internal/input/options/network.js"
import { ConfigProvider, Effect, MAJOR, withVariables } from "../support/effect.js"
import { several } from "../support/servers.js"
import { fails, logged, test } from "../support/test.js"

const prefixed = (variables) =>
  Object.fromEntries(Object.entries(variables).map(([name, text]) => [`MEMCACHED_${name}`, text]))
const settingsFrom = (variables, defaults?, how?) =>
  fromConfig(defaults, how, (options) => checked(() => networkSettings(options, { protocol: { family: "text" } })))
    .pipe(withVariables(variables))

test("durations and sizes", function*() {
  const durations = {
    "500ms": 500,
    "2s": 2000,
    "1.5 S": 1500,
    "5m": 300_000,
    "500 milliseconds": 500,
    "“1 Hour”\r": 3_600_000,
    ".5\u00a0sec": 500,
    "2 millis": 2
  }
  for (const [text, millis] of Object.entries(durations)) {
    const settings = yield* settingsFrom(prefixed({ TIMEOUT: text, DEADLINE: text, POOL_IDLE_TIMEOUT: text }))
    expect([settings.timeout, settings.deadline, settings.pool.idleTimeout], text).toEqual([millis, millis, millis])
  }
  for (const [text, size] of Object.entries({
    "2m": 2 ** 21,
    "512 KB": 2 ** 19,
    "1.5MiB": 1.5 * 2 ** 20,
    "1G": 2 ** 30,
    "4096": 4096
  })) {
    expect((yield* settingsFrom(prefixed({ MAX_ITEM_SIZE: text }))).maxItemSize, text).toBe(size)
  }
})

test("switches and their details", function*() {
  const variables = { FAILOVER: "on", FAILOVER_MAX_TTL: "30s", DISCOVERY: "DNS", POOL_IDLE_TIMEOUT: "never" }
  expect(yield* settingsFrom(prefixed(variables), { discovery: { interval: 5000 } })).toMatchObject({
    failover: 30,
    discovery: { source: "dns", interval: 5000 },
    pool: { idleTimeout: Infinity }
  })
  expect((yield* settingsFrom(prefixed({ ...variables, FAILOVER: "off" }))).failover).toBeUndefined()
})

test("a refusal names the variable and shows its value, but no password", function*() {
  const bad = [
    ...["500", "1,5 s", "5 parsecs", "0s", "-1s"].map((text) => ["TIMEOUT", text]),
    ...["2 TB", "1.5", "12"].map((text) => ["MAX_ITEM_SIZE", text]),
    ...[
      "DEADLINE",
      "POOL_SIZE",
      "POOL_IDLE_TIMEOUT",
      "FAILOVER",
      "FAILOVER_MAX_TTL",
      "TLS",
      "DISCOVERY",
      "DISCOVERY_INTERVAL"
    ].map((name) => [name, "x"]),
    ...["TELEMETRY", "MERGE_READS", "HASH", "DISTRIBUTION", "KEY_PREFIX", "USERNAME"].map((name) => [name, "a b"]),
    ["SERVERS", "a:b"],
    ["SERVERS", ""]
  ]
  const refusal = (variables) =>
    Effect.map(
      fails(
        "InvalidArgument",
        Effect.void.pipe(Effect.provide(MemcachedAscii.layerConfig()), withVariables(prefixed(variables)))
      ),
      ({ message }) => message
    )
  for (const [name, text] of bad) {
    expect(yield* refusal({ [name]: text })).toContain(`MEMCACHED_${name} is ${JSON.stringify(text)}`)
  }
  const secrets = [
    [{ USERNAME: "bob", PASSWORD: "hunter two" }, "MEMCACHED_PASSWORD"],
    [{ PASSWORD: "hunter" }, "MEMCACHED_USERNAME is not set"],
    [{ SERVERS: "memcached://bob:hunter@host:x" }, "MEMCACHED_SERVERS"],
    [{ SERVERS: "memcached://bob:hunter%20two@host" }, "MEMCACHED_SERVERS"]
  ]
  for (const [variables, name] of secrets) {
    const message = yield* refusal(variables)
    expect([message.includes(name), message.includes("hunter")], message).toEqual([true, false])
  }
})

test("what Node's reader of files leaves in a name loses nothing, and a wrong encoding is logged", function*() {
  const variables = { "\uFEFFMEMCACHED_SERVERS": "a:1", "\nMEMCACHED_TIMEOUT": "7s", MEMCACHED_KEY_PREFIX: "caf\uFFFD" }
  const { lines, value } = yield* logged(settingsFrom(variables))
  expect(value).toMatchObject({ servers: [{ host: "a", port: 1 }], timeout: 7000 })
  expect(lines).toEqual([expect.stringContaining("MEMCACHED_KEY_PREFIX holds bytes that are not UTF-8")])
})

test("a failure to reach the default address says that the variable is not set", function*() {
  // A fake socket replaces the network, so that nothing goes to a port that the tests do not own.
  const socket = () => Effect.fail(new Error("connect ECONNREFUSED"))
  const failure = (variables) =>
    fails("ConnectionError", Memcached.get("k")).pipe(
      Effect.provide(MemcachedAscii.layerConfig({ socket }, { namespace: "SESSIONS" })),
      withVariables(variables)
    )
  expect((yield* failure({ MEMCACHED_SERVERS: "other" })).message).toMatch(
    /127\.0\.0\.1:11211.*SESSIONS_SERVERS is not set/
  )
  expect((yield* failure({ SESSIONS_SERVERS: "127.0.0.1:11211" })).message).not.toContain("not set")
})

test("two layers follow two namespaces", function*() {
  const [cache, sessions] = yield* several(2)
  const serversOf = (options?) =>
    Effect.provide(Effect.map(Memcached.version(), (all) => [...all.keys()]), MemcachedAscii.layerConfig({}, options))
  const variables = withVariables({ MEMCACHED_SERVERS: cache.address, SESSIONS_SERVERS: sessions.address })
  expect(yield* variables(Effect.all([serversOf(), serversOf({ namespace: "SESSIONS" })]))).toEqual([
    [cache.address],
    [sessions.address]
  ])
  for (const options of [{ namespace: "" }, { prefix: "A" }]) {
    yield* fails("InvalidArgument", variables(serversOf(options)))
  }
})

test("a provider from JSON may have the servers as an array", function*() {
  const servers = yield* several(3)
  const serversOf = (MEMCACHED_SERVERS) =>
    Effect.map(Memcached.version(), (all) => [...all.keys()]).pipe(
      Effect.provide(MemcachedAscii.layerConfig({ servers: servers[2].address })),
      MAJOR === 3
        ? Effect.withConfigProvider(ConfigProvider.fromJson({ MEMCACHED_SERVERS }))
        : Effect.provide(ConfigProvider.layer(ConfigProvider.fromUnknown({ MEMCACHED_SERVERS })))
    )
  const [a, b] = servers
  for (const list of [[a.address, b.address], [a.address, { host: b.host, port: b.port, weight: 2 }]]) {
    expect(yield* serversOf(list)).toEqual([a.address, b.address])
  }
  for (const list of [[], ["a:b"], [{ hots: "a" }]]) yield* fails("InvalidArgument", serversOf(list))
})

test("another variable that starts with that name is no list", function*() {
  const { servers } = yield* settingsFrom(
    { MEMCACHED_SERVERS_OLD: "b", "MEMCACHED_SERVERS.OLD": "b" },
    { servers: "a" }
  )
  expect(servers).toMatchObject([{ host: "a" }])
})

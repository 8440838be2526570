// Two copies of the package in one process, as a bundler can produce. The layer comes from one, the caller from the
// other.
import { cpSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { VERSION } from "../src/internal/engine/global.js"
import { Effect } from "./support/effect.js"
import { script } from "./support/script.js"
import { memcached, tempFolder } from "./support/servers.js"
import { test } from "./support/test.js"

const PROGRAM = `
  import { Layer, Metric, Schema } from "effect"
  import * as A from "effect-memcached"
  import Dns from "node:dns"
  const [servers, copy] = process.argv.slice(2)
  const B = copy === undefined ? A : await import(copy)
  const say = (name, result) => console.log(">", name, JSON.stringify(result))
  const all = (effects) => Effect.all(effects, { concurrency: "unbounded" })
  const times = (count, f) => all(Array.from({ length: count }, (_, i) => f(i)))
  const cacheOf = (copy, name, options) =>
    copy.MemcachedCache.make({ name, codec: copy.Codec.string, ttl: "1 hour", lockFor: "10 minutes", ...options })
  const writes = Effect.map(Memcached.stats(), (servers) => Number([...servers.values()][0].get("cmd_set")))
  const User = Schema.Struct({ id: Schema.Number })

  const program = Effect.gen(function*() {
    yield* B.Codec.set(B.Codec.json(User), "user", { id: 1 })
    say("gets", Option.getOrThrow(yield* B.Codec.gets(B.Codec.json(User), "user")).value)
    say("getMany", [...yield* B.Codec.getMany(B.Codec.json(User), ["user", "none"])])

    let lookups = 0
    const lookup = () => Effect.sync(() => "v" + ++lookups)
    const plain = yield* cacheOf(B, "plain", { lookup })
    say("hits", yield* Effect.forEach(["k", "k", "k"], (key) => plain.get(key)))

    const tagged = yield* cacheOf(B, "tagged", { lookup, tags: () => ["t"], local: { capacity: 9, ttl: "1 hour" } })
    // Advances one copy's sequence numbers far beyond the other's.
    yield* times(100, () => tagged.get("k"))
    yield* A.MemcachedCache.invalidateTags(["t"])
    say("tags", yield* tagged.get("k"))

    const before = yield* writes
    yield* times(200, (i) => [A, B][i % 2].Codec.modify(A.Codec.string, "n", (old) => Option.getOrElse(old, () => "") + "x"))
    say("modify", [Option.getOrThrow(yield* Memcached.get("n")).length, (yield* writes) - before < 20])

    yield* Memcached.set("php", '{"id":1,"extra":true}', { flags: 6 })
    yield* B.Codec.modify(A.Codec.php(User), "php", Option.getOrThrow)
    say("foreign", Option.getOrThrow(yield* Memcached.get("php")))

    const mixed = B.Codec.make({ encode: (value) => ({ value, flags: value.length }), decode: String })
    yield* Effect.ignore(B.Codec.setMany(mixed, { good: "a", "bad key": "bb" }))
    say("setMany", Option.isNone(yield* Memcached.get("good")))

    const error = yield* Effect.flip(B.Memcached.add("user", ""))
    class Own extends B.NotStored {}
    say("instanceof", [B.NotStored, B.Exists, Own].map((Class) => error instanceof Class))
    say("encoded", Object.entries(Schema.encodeSync(B.MemcachedError)(error)).sort().join(" "))
    say("refusal", (yield* Effect.flip(B.Codec.set(A.Codec.string, "k", 5))).key)
    say("lock", new A.MemcachedLock.LockLost({ key: "k", reason: "" }) instanceof B.MemcachedLock.LockLost)

    // Each lookup waits for the other, until the deadlock is found.
    const caches = []
    let depth = 0
    for (const [i, copy] of [A, B].entries()) {
      const other = () => depth++ < 2 ? Effect.delay(Effect.suspend(() => caches[1 - i].get("k")), 50) : Effect.succeed("end")
      caches.push(yield* cacheOf(copy, "cycle" + i, { lookup: other }))
    }
    say("deadlock", yield* Effect.timeout(all(caches.map((cache) => cache.get("k"))), "20 seconds"))

    let asked = 0
    const { lookup: original } = Dns
    Dns.lookup = (_, options, then) => (asked++, setTimeout(original, 100, "127.0.0.1", options, then))
    const named = { servers: servers.replace("127.0.0.1", "cache.test"), timeout: "10 seconds", telemetry: true }
    yield* all([A, B].map((copy) => Effect.provide(Memcached.get("k"), copy.MemcachedAscii.layer(named))))
    say("dns", asked)
    const series = (yield* Metric.snapshot).map(({ attributes, id, metricKey }) =>
      JSON.stringify(metricKey ? [metricKey.name, metricKey.tags] : [id, attributes])).filter((name) => name.includes("memcached"))
    say("series", series.length > 0 && series.length === new Set(series).size)
  })
  await Effect.runPromise(Effect.provide(program, MemcachedAscii.layer({ servers, timeout: "10 seconds" })))`

const resultsWith = (...copy: Array<string>) =>
  Effect.gen(function*() {
    const { exitCode, lines } = yield* (yield* script(PROGRAM))((yield* memcached()).address, ...copy)
    expect(yield* exitCode).toBe(0)
    return lines
  })

/** A copy of the tests' bundle, which holds Effect too. */
const copyOfBundle = Effect.tap(tempFolder, (folder) => {
  cpSync(process.env.BUNDLE, folder, { recursive: true })
  cpSync("package.json", join(folder, "package.json"))
})

test("they give the same results as one copy", function*() {
  const expected = [
    `gets {"id":1}`,
    `getMany [["user",{"id":1}]]`,
    `hits ["v1","v1","v1"]`,
    `tags "v3"`,
    "modify [200,true]",
    `foreign "{\\"id\\":1,\\"extra\\":true}"`,
    "setMany true",
    "instanceof [true,false,false]",
    `encoded "_tag,NotStored key,user operation,Add"`,
    `refusal "k"`,
    "lock true",
    `deadlock ["end","end"]`,
    "dns 1",
    "series true"
  ]
  const copy = join(yield* copyOfBundle, "effect-memcached.js")
  const [one, two] = yield* Effect.all([resultsWith(), resultsWith(copy)], { concurrency: 2 })
  expect(two).toEqual(one)
  expect(one).toEqual(expected)
})

it("copies share their internals only within one version", () => {
  expect(VERSION).toBe(JSON.parse(readFileSync("package.json", "utf8")).version)
})

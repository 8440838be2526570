// The cache's tracing spans.
import { Memcached, MemcachedAscii } from "effect-memcached"
import { expect } from "vitest"
import { counting, realUntil } from "../support/caches.js"
import { Effect, Option, withSpans } from "../support/effect.js"
import { memcached } from "../support/servers.js"
import { onEveryLayer, test, together } from "../support/test.js"

/** Runs an effect, and describes each of its spans by its path from the root, and its result or error. */
const traced = (effect) => {
  const spans = []
  const pathOf = ({ name, parent }) => Option.isSome(parent) ? `${pathOf(parent.value)} > ${name}` : name
  const lineOf = (span) =>
    [pathOf(span), span.attributes.get("cache.result"), span.attributes.get("error.type")].filter(Boolean).join(" ")
  return Effect.map(withSpans((span) => (spans.push(span), span))(effect), () => ({
    spans,
    lines: spans.map(lineOf).sort()
  }))
}

onEveryLayer((test) => {
  test("a slow miss is one span for each call, with its read, and one for the lookup", function*({ another }) {
    const { make, on } = counting(() => Effect.withSpan(Effect.delay(Effect.succeed("secret"), 700), "query"))
    const { lines, spans } = yield* traced(Effect.gen(function*() {
      const caches = [yield* make, yield* on(another)]
      yield* together(2, (i) => caches[i].get("secret"))
      yield* caches[0].getMany(["secret"])
    }))
    expect(lines).toEqual([
      "cache.get > cache.lookup",
      "cache.get > cache.lookup > query",
      "cache.get > gets",
      "cache.get > gets",
      "cache.get miss",
      "cache.get miss",
      "cache.getMany > getsMany",
      "cache.getMany hit"
    ])
    for (const { attributes, status } of spans.filter(({ name }) => name.startsWith("cache."))) {
      expect([attributes.get("cache.name"), status._tag]).toEqual(["test", "Ended"])
      expect(JSON.stringify([[...attributes], status.exit])).not.toContain("secret")
    }
  }, { telemetry: true })
})

const client = Effect.flatMap(memcached(), ({ address }) => MemcachedAscii.make({ servers: address, telemetry: true }))

test("a refresh in the background stays in its caller's trace, under an interceptor too", function*() {
  const options = { ttl: "0 seconds", staleFor: "1 hour", refresh: "background" }
  const { lookups, make } = counting(() => Effect.fail({ _tag: "Down", message: "secret" }), options)
  const intercepted = Effect.provide(make, Memcached.intercept((command, next) => next({ ...command })))
  const { lines } = yield* traced(Effect.gen(function*() {
    const cache = yield* Effect.provideServiceEffect(intercepted, Memcached, client)
    yield* cache.set("k", "old")
    yield* cache.get("k")
    yield* realUntil(() => lookups.count === 1)
    yield* cache.invalidate("k")
  }))
  expect(lines).toEqual([
    "cache.get > cache.lookup Down",
    "cache.get > gets",
    "cache.get stale",
    "cache.invalidate",
    "cache.invalidate > delete",
    "cache.set",
    "cache.set > set"
  ])
})

test("a race that a modify loses, as the rate limiter's do, is no error", function*() {
  const { address: servers } = yield* memcached()
  const clients = yield* together(4, () => MemcachedAscii.make({ servers, telemetry: true }))
  const { lines } = yield* traced(
    together(4, (i) => clients[i].modify("k", (old) => `${Option.getOrElse(old, () => "")}x`))
  )
  expect(lines.filter((line) => line !== "gets").length).toBeGreaterThan(4)
  expect(new Set(lines)).toEqual(new Set(["add", "cas", "gets"]))
})

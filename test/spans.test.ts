// The library's spans match those that `Effect.withSpan` would create.
import { Codec, Memcached, MemcachedAscii, MemcachedCache, MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { Context, Effect, Exit, Fiber, MAJOR, Option, Tracer, withSpans } from "./support/effect.js"
import { proxied } from "./support/proxy.js"
import { test, until } from "./support/test.js"

const outside = Tracer.externalSpan({ spanId: "1", traceId: "2" })
const unpropagated = Context.make(Tracer.DisablePropagation, true)

const SETTINGS = {
  "no parent": (effect) => effect,
  "annotateSpans": (effect) => Effect.annotateSpans(effect, "tenant", "t1"),
  "linkSpans": (effect) => Effect.linkSpans(effect, outside, { why: "retry" }),
  "timing off": (effect) => Effect.withTracerTiming(effect, false),
  "an external parent": (effect) => Effect.withParentSpan(effect, outside),
  "a parent that is not propagated": (effect) =>
    Effect.withSpan(effect, "hidden", { context: unpropagated, annotations: unpropagated }),
  ...MAJOR === 4 && {
    "MinimumTraceLevel": (effect) => Effect.provideService(effect, Tracer.MinimumTraceLevel, "Error")
  }
}

const traitsOf = ({ attributes, links, parent, sampled, status }) => ({
  tenant: attributes.get("tenant"),
  links,
  parent: Option.getOrUndefined(parent)?.spanId,
  sampled,
  timed: [status.startTime > 0n, status.endTime > 0n]
})

for (const [name, within] of Object.entries(SETTINGS)) {
  test(`with ${name}`, function*() {
    const spans: Array<any> = []
    const calls = Effect.gen(function*() {
      const lookup = () => Effect.succeed("v")
      const cache = yield* MemcachedCache.make({ name: "c", codec: Codec.string, ttl: "1 hour", lookup })
      yield* Effect.withSpan(Effect.void, "reference")
      yield* Memcached.set("k", "v")
      yield* (yield* Memcached).get("k")
      yield* Codec.getMany(Codec.string, ["k"])
      yield* Memcached.batch([{ _tag: "Touch", key: "k" }, { _tag: "Delete", key: "k" }])
      yield* cache.get("k")
    })
    yield* within(calls).pipe(
      Effect.provide(MemcachedMemory.layer({ telemetry: true })),
      withSpans((span) => (spans.push(span), span))
    )
    const [reference, ...ours] = spans.slice(0, 7)
    expect(ours.map(({ name }) => name)).toEqual(["set", "get", "getsMany", "touch", "delete", "cache.get"])
    for (const span of ours) expect(traitsOf(span), span.name).toEqual(traitsOf(reference))
  })
}

test("a span with no parent is not marked as a root, so OpenTelemetry can put it below its active span", function*() {
  const roots: Array<boolean> = []
  const native = yield* Effect.tracer
  const span = (...args) => (roots.push(args.at(-1)?.root === true), native.span(...args))
  const client = yield* MemcachedMemory.make({ telemetry: true })
  yield* Effect.withTracer(client.get("k"), Tracer.make({ span, context: MAJOR === 3 ? (f) => f() : undefined }))
  expect(roots).toEqual([false])
})

test("a span ends when its caller is interrupted, and not with the late reply", function*() {
  const { client, wire } = yield* proxied(MemcachedAscii.make, { telemetry: true })
  const spans: Array<any> = []
  const release = wire.hold()
  const fiber = yield* Effect.fork(client.get("k").pipe(withSpans((span) => (spans.push(span), span))))
  yield* until(() => wire.sent().includes("get k"))
  yield* Fiber.interrupt(fiber)
  const [{ attributes, status }] = spans
  release()
  expect([status._tag, attributes.get("server.port")]).toEqual(["Ended", wire.port])
  expect(Exit.isInterrupted(status.exit)).toBe(true)
})

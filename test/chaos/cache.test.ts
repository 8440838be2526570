// The cache's chaos runs, and mutation tests which show that a run detects a broken cache.
import { MemcachedAscii } from "effect-memcached"
import { describe, expect, vi } from "vitest"
import { LastWrites } from "../../src/internal/cache/local.js"
import { Lookups } from "../../src/internal/cache/lookup/lookups.js"
import { Driver } from "../../src/internal/cache/miss/driver.js"
import { RetryQueue } from "../../src/internal/cache/write/retryQueue.js"
import { Effect } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { slow, test } from "../support/test.js"
import { cacheChaos } from "./cache.js"

const seed = Number(process.env.CHAOS_SEED ?? 1)
const short = { reads: 8000, faults: 8, seed }
const size = process.env.CHAOS === "long" ? { reads: 300_000, faults: 100, seed } : short

// A cache cannot tell the TCP protocols apart, so only the long run repeats this on each.
describe.each(process.env.CHAOS === "long" ? tcpLayers : tcpLayers.slice(0, 1))("$name", ({ make, name }) => {
  slow(test)(
    "on healthy servers no read is older than a write before it, and lookups stay within their bound",
    function*() {
      const report = yield* cacheChaos(make, { ...size, faults: 0 })
      console.log(name, JSON.stringify(report))
      expect(report).toMatchObject({ oldValues: 0, wrongValues: 0, lostWrites: 0, leftWaiting: 0, defects: 0 })
      expect(report.lookups).toBeLessThanOrEqual(report.bound)
    }
  )

  slow(test)("under faults no value is wrong, and nobody is left waiting", function*() {
    const report = yield* cacheChaos(make, size)
    console.log(name, JSON.stringify(report))
    expect(report).toMatchObject({ wrongValues: 0, lostWrites: 0, leftWaiting: 0, defects: 0, faults: size.faults })
  })

  slow(test)("with tags, versions, chunks, a local tier and refreshes, the same promises hold", function*() {
    for (const faults of [0, size.faults]) {
      const report = yield* cacheChaos(make, { ...size, faults, mixed: true, reads: size.reads / 2 })
      console.log(name, "mixed", JSON.stringify(report))
      expect(report).toMatchObject({ wrongValues: 0, lostWrites: 0, leftWaiting: 0, defects: 0, faults })
      if (faults === 0) expect([report.oldValues, report.lookups <= report.bound]).toEqual([0, true])
    }
  })
})

const breaking = (prototype, method: string, broken) =>
  Effect.acquireRelease(
    Effect.sync(() => vi.spyOn(prototype, method).mockImplementation(broken)),
    (spy) => Effect.sync(() => spy.mockRestore())
  )

slow(test)("the run notices when a caller may follow a lookup from before an invalidation", function*() {
  yield* breaking(Driver.prototype, "serves", () => true)
  const size = { ...short, reads: 100_000, faults: 0, isEnough: ({ oldValues }) => oldValues > 0 }
  expect((yield* cacheChaos(MemcachedAscii.make, size)).oldValues).toBeGreaterThan(0)
})

slow(test)("the run notices when nobody waits for another's lease", function*() {
  const { join } = Driver.prototype
  yield* breaking(Driver.prototype, "serves", () => false)
  yield* breaking(Driver.prototype, "join", function(caller, requests) {
    for (const request of requests) request.tries = 8
    return join.call(this, caller, requests)
  })
  const { bound, lookups } = yield* cacheChaos(MemcachedAscii.make, { ...short, faults: 0 })
  expect(lookups).toBeGreaterThan(bound)
})

slow(test)("the run notices when callers get the lookup's own object", function*() {
  yield* breaking(Lookups.prototype, "copy", ({ value }) => Effect.succeed(value))
  expect((yield* cacheChaos(MemcachedAscii.make, { ...short, reads: 1000, faults: 0 })).wrongValues).toBeGreaterThan(0)
})

slow(test)("the run notices when a failed write is forgotten", function*() {
  yield* breaking(RetryQueue.prototype, "add", () => {})
  expect((yield* cacheChaos(MemcachedAscii.make, { ...short, reads: 1000, faults: 1 })).lostWrites).toBeGreaterThan(0)
})

slow(test)("the mixed run notices when a local tier does not hear of a tag", function*() {
  yield* breaking(LastWrites.prototype, "lastOfAny", () => 0)
  const size = { ...short, reads: 100_000, faults: 0, mixed: true, isEnough: ({ oldValues }) => oldValues > 0 }
  expect((yield* cacheChaos(MemcachedAscii.make, size)).oldValues).toBeGreaterThan(0)
})

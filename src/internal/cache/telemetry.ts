/** A cache's metrics and spans. They cost nothing unless its layer has `telemetry`. */
import * as Effect from "effect/Effect"
import { contextOf } from "../effect/core.js"
import { type AnyFiber, withFiber } from "../effect/fibers.js"
import { annotate, counter, inTraceOf, type Labels, type Series } from "../effect/observe.js"
import { realNow } from "../engine/clock.js"
import { timer } from "../service/telemetry/metrics.js"
import { inSpan } from "../service/telemetry/spans.js"
import type { KeyRequests } from "./keyRequest.js"

const READ = { "cache.result": "hit" }
const SPANS = {
  get: READ,
  getMany: READ,
  getOption: READ,
  refresh: {},
  set: {},
  invalidate: {},
  invalidateMany: {},
  invalidateTags: {}
}

/** The telemetry of one cache. */
export class Telemetry {
  private readonly metrics: Record<"hits" | "misses" | "stale" | "lookups" | "duration", Series> | undefined
  private readonly labels: Labels

  constructor(name: string, isEnabled: boolean) {
    const labels = this.labels = { "cache.name": name }
    this.metrics = !isEnabled ? undefined : {
      hits: counter("memcached.cache.hits", "Keys that had a fresh value", labels),
      misses: counter("memcached.cache.misses", "Keys that waited for a lookup", labels),
      stale: counter("memcached.cache.stale", "Keys that were answered with an old value", labels),
      lookups: counter("memcached.cache.lookups", "Calls of lookup and lookupMany", labels),
      duration: timer("memcached.cache.lookup.duration", "Seconds that a lookup took", labels)
    }
  }

  /** Wraps a method's call in its span. A read counts as a hit until `countMisses` finds otherwise. */
  traced<A, E>(operation: keyof typeof SPANS, call: Effect.Effect<A, E>): Effect.Effect<A, E> {
    if (this.metrics === undefined) return call
    return inSpan(`cache.${operation}`, { ...this.labels, ...SPANS[operation] }, call)
  }

  /** Puts background work into the trace of the call that has triggered it. */
  inTraceOf(caller: AnyFiber, work: Effect.Effect<void>): Effect.Effect<void> {
    return this.metrics === undefined ? work : inTraceOf(caller, work)
  }

  countHits(count: number, fiber: AnyFiber): void {
    this.metrics?.hits(count, contextOf(fiber))
  }

  /** Counts each request as stale or as a miss, once `answering` has answered it. */
  countMisses<K, A, E>(requests: KeyRequests<K, A>, answering: Effect.Effect<void, E>): Effect.Effect<void, E> {
    const { metrics } = this
    if (metrics === undefined) return answering
    const count = withFiber((fiber) => {
      const stale = requests.filter(({ answered }) => answered === "stale").length
      metrics.stale(stale, contextOf(fiber))
      metrics.misses(requests.length - stale, contextOf(fiber))
      annotate(fiber, "cache.result", stale === requests.length ? "stale" : "miss")
      return Effect.void
    })
    return Effect.ensuring(answering, count)
  }

  /** Counts and times a lookup, and gives it its span. */
  lookup<A, E>(lookup: Effect.Effect<A, E>): Effect.Effect<A, E> {
    const { metrics } = this
    if (metrics === undefined) return lookup
    return withFiber((fiber) => {
      const [context, startedAt] = [contextOf(fiber), realNow()]
      metrics.lookups(1, context)
      return Effect.ensuring(
        inSpan("cache.lookup", this.labels, lookup),
        Effect.sync(() => metrics.duration((realNow() - startedAt) / 1000, context))
      )
    })
  }
}

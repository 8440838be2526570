/** Records metrics and spans from callback code, without fiber steps, on Effect 4. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Metric from "effect/Metric"
import * as References from "effect/References"
import * as Tracer from "effect/Tracer"
import { type AnyFiber, withFiber } from "./fibers.js"

/** The labels of a metric's series, or the attributes of a span or a log line. */
export type Labels = Readonly<Record<string, string>>

/** Records a value in one series of a metric, in the context's registry. */
export type Series = (value: number, context: Context.Context<never>) => void

/** A span that has started. */
export interface Span {
  attribute(key: string, value: unknown): void
  /** Only the first call counts. */
  end(exit: Exit.Exit<void, string>): void
  /** Runs an effect with this span as its parent. */
  asParentOf<A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E>
}

/** A context's metric registry, and the labels that the context adds to every metric. */
export const registryOf = (context: Context.Context<never>): { registry: object; attributes: Labels } => ({
  registry: Context.get(context, Metric.MetricRegistry),
  attributes: Context.get(context, Metric.CurrentMetricAttributes)
})

/** A counter. Each value is added to it. */
export const counter = (name: string, description: string, attributes: Labels): Series => {
  const metric = Metric.counter(name, { description, attributes, incremental: true })
  return (value, context) => metric.updateUnsafe(value, context)
}

/** A gauge that each value is added to. A negative value lowers it. */
export const gauge = (name: string, description: string, attributes: Labels): Series => {
  const metric = Metric.gauge(name, { description, attributes })
  return (value, context) => metric.modifyUnsafe(value, context)
}

/** A gauge that each value replaces. */
export const absoluteGauge = (name: string, description: string, attributes: Labels): Series => {
  const metric = Metric.gauge(name, { description, attributes })
  return (value, context) => metric.updateUnsafe(value, context)
}

/** A histogram with the given bucket boundaries. */
export const histogram = (
  name: string,
  description: string,
  attributes: Labels,
  bounds: ReadonlyArray<number>
): Series => {
  const metric = Metric.histogram(name, { description, attributes, boundaries: Metric.boundariesFromIterable(bounds) })
  return (value, context) => metric.updateUnsafe(value, context)
}

/** The exit of a span whose caller was interrupted. */
export const interrupted: Exit.Exit<never> = Exit.interrupt()

/** Whether tracing is enabled in the fiber, with a tracer other than the default one, which exports nothing. */
export const isTraced = (fiber: AnyFiber): boolean =>
  fiber.cache.tracerEnabled && fiber.getRef(Tracer.Tracer) !== Tracer.nativeTracer

/** Sets an attribute of the fiber's span, if it is traced. */
export const annotate = (fiber: AnyFiber, key: string, value: unknown): void => {
  const span = fiber.cache.span
  if (span?._tag === "Span" && isTraced(fiber)) span.attribute(key, value)
}

/** Runs an effect with the fiber's current span as its parent. */
export const inTraceOf = <A, E>(fiber: AnyFiber, effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  fiber.cache.span === undefined ? effect : Effect.withParentSpan(effect, fiber.cache.span)

/** Starts a span as `Effect.withSpan` would. The caller must end it. */
export const startSpan = (name: string, kind: "client" | "internal", attributes: Labels): Effect.Effect<Span> =>
  withFiber((fiber) => {
    const clock = fiber.getRef(Clock.Clock)
    const isTimed = fiber.getRef(References.TracerTimingEnabled)
    return Effect.map(Effect.makeSpan(name, { kind, attributes }), (span) => ({
      attribute: (key, value) => span.attribute(key, value),
      asParentOf: (effect) => Effect.withParentSpan(effect, span),
      end(exit) {
        if (span.status._tag !== "Ended") span.end(isTimed ? clock.currentTimeNanosUnsafe() : 0n, exit)
      }
    }))
  })

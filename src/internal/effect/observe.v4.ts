/** Metrics and spans in Effect 4, from outside a fiber's own steps. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Metric from "effect/Metric"
import * as References from "effect/References"
import * as Tracer from "effect/Tracer"
import { type AnyFiber, withFiber } from "./fibers.js"

/** What tells the series of one metric apart. */
export type Labels = Readonly<Record<string, string>>

/** Records a figure, in the registry of those services. */
export type Series = (value: number, context: Context.Context<never>) => void

/** A span that has started. */
export interface Span {
  attribute(key: string, value: unknown): void
  /** Only the first call counts. */
  end(exit: Exit.Exit<void, string>): void
  /** Runs an effect below it. */
  around<A, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E>
}

/** Where those services record metrics, and the labels that they add to each. */
export const registryOf = (context: Context.Context<never>): { registry: object; attributes: Labels } => ({
  registry: Context.get(context, Metric.MetricRegistry),
  attributes: Context.get(context, Metric.CurrentMetricAttributes)
})

/** Adds to a count. */
export const counter = (name: string, description: string, attributes: Labels): Series => {
  const metric = Metric.counter(name, { description, attributes, incremental: true })
  return (value, context) => metric.updateUnsafe(value, context)
}

/** Adds to a level, or takes from it. */
export const gauge = (name: string, description: string, attributes: Labels): Series => {
  const metric = Metric.gauge(name, { description, attributes })
  return (value, context) => metric.modifyUnsafe(value, context)
}

/** Sets a level. */
export const level = (name: string, description: string, attributes: Labels): Series => {
  const metric = Metric.gauge(name, { description, attributes })
  return (value, context) => metric.updateUnsafe(value, context)
}

/** Counts figures by their size. */
export const histogram = (
  name: string,
  description: string,
  attributes: Labels,
  bounds: ReadonlyArray<number>
): Series => {
  const metric = Metric.histogram(name, { description, attributes, boundaries: Metric.boundariesFromIterable(bounds) })
  return (value, context) => metric.updateUnsafe(value, context)
}

/** How a span ends whose caller has gone. */
export const interrupted: Exit.Exit<never> = Exit.interrupt()

/** Whether the fiber's spans are of use: not if tracing is off there, or nobody could ever see one. */
export const isTraced = (fiber: AnyFiber): boolean =>
  fiber.cache.tracerEnabled && fiber.getRef(Tracer.Tracer) !== Tracer.nativeTracer

/** Sets an attribute of the fiber's span, if it is traced. */
export const annotate = (fiber: AnyFiber, key: string, value: unknown): void => {
  const span = fiber.cache.span
  if (span?._tag === "Span" && isTraced(fiber)) span.attribute(key, value)
}

/** Runs an effect below the span that a fiber has now. */
export const inTraceOf = <A, E>(fiber: AnyFiber, effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  fiber.cache.span === undefined ? effect : Effect.withParentSpan(effect, fiber.cache.span)

/** Starts a span as `Effect.withSpan` would. Its end is left to a callback. */
export const startSpan = (name: string, kind: "client" | "internal", attributes: Labels): Effect.Effect<Span> =>
  withFiber((fiber) => {
    const clock = fiber.getRef(Clock.Clock)
    const isTimed = fiber.getRef(References.TracerTimingEnabled)
    return Effect.map(Effect.makeSpan(name, { kind, attributes }), (span) => ({
      attribute: (key, value) => span.attribute(key, value),
      around: (effect) => Effect.withParentSpan(effect, span),
      end(exit) {
        if (span.status._tag !== "Ended") span.end(isTimed ? clock.currentTimeNanosUnsafe() : 0n, exit)
      }
    }))
  })

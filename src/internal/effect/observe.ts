/** Records metrics and spans from callback code, without fiber steps, on Effect 3. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import { globalValue } from "effect/GlobalValue"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricLabel from "effect/MetricLabel"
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

const toArray = (labels: Labels): Array<MetricLabel.MetricLabel> =>
  Object.entries(labels).map(([key, value]) => MetricLabel.make(key, value))

/** A context's metric registry, and the labels that the context adds to every metric. */
export const registryOf = (_context: Context.Context<never>): { registry: object; attributes: Labels } => ({
  registry: Metric.globalMetricRegistry,
  attributes: {}
})

/** A counter. Each value is added to it. */
export const counter = (name: string, description: string, labels: Labels): Series => {
  const [metric, list] = [Metric.counter(name, { description, incremental: true }), toArray(labels)]
  return (value) => metric.unsafeUpdate(value, list)
}

/** A gauge that each value is added to. A negative value lowers it. */
export const gauge = (name: string, description: string, labels: Labels): Series => {
  const [metric, list] = [Metric.gauge(name, { description }), toArray(labels)]
  return (value) => metric.unsafeModify(value, list)
}

/** A gauge that each value replaces. */
export const absoluteGauge = (name: string, description: string, labels: Labels): Series => {
  const [metric, list] = [Metric.gauge(name, { description }), toArray(labels)]
  return (value) => metric.unsafeUpdate(value, list)
}

/** Effect 3 compares boundaries by identity, so each new object of them would register the same series again. */
const boundariesOf = (bounds: ReadonlyArray<number>): MetricBoundaries.MetricBoundaries =>
  globalValue(`effect-memcached/boundaries/${bounds.join()}`, () => MetricBoundaries.fromIterable(bounds))

/** A histogram with the given bucket boundaries. */
export const histogram = (name: string, description: string, labels: Labels, bounds: ReadonlyArray<number>): Series => {
  const [metric, list] = [Metric.histogram(name, boundariesOf(bounds), description), toArray(labels)]
  return (value) => metric.unsafeUpdate(value, list)
}

/** The exit of a span whose caller was interrupted. */
export const interrupted: Exit.Exit<never> = Exit.interrupt(FiberId.none)

const defaultTracer = Context.get(DefaultServices.liveServices, Tracer.Tracer)

/** Whether tracing is enabled in the fiber, with a tracer other than the default one, which exports nothing. */
export const isTraced = (fiber: AnyFiber): boolean =>
  fiber.currentTracer !== defaultTracer && fiber.getFiberRef(FiberRef.currentTracerEnabled)

/** Sets an attribute of the fiber's span, if it is traced. */
export const annotate = (fiber: AnyFiber, key: string, value: unknown): void => {
  const span = fiber.currentSpan
  if (span?._tag === "Span" && isTraced(fiber)) span.attribute(key, value)
}

/** Runs an effect with the fiber's current span as its parent. */
export const inTraceOf = <A, E>(fiber: AnyFiber, effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  fiber.currentSpan === undefined ? effect : Effect.withParentSpan(effect, fiber.currentSpan)

/** Starts a span as `Effect.withSpan` would. The caller must end it. */
export const startSpan = (name: string, kind: "client" | "internal", attributes: Labels): Effect.Effect<Span> =>
  withFiber((fiber) => {
    const clock = Context.get(fiber.currentDefaultServices, Clock.Clock)
    const isTimed = fiber.getFiberRef(FiberRef.currentTracerTimingEnabled)
    return Effect.map(Effect.makeSpan(name, { kind, attributes, captureStackTrace: false }), (span) => ({
      attribute: (key, value) => span.attribute(key, value),
      asParentOf: (effect) => Effect.withParentSpan(effect, span),
      end(exit) {
        if (span.status._tag !== "Ended") span.end(isTimed ? clock.unsafeCurrentTimeNanos() : 0n, exit)
      }
    }))
  })

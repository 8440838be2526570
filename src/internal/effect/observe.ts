/** Metrics and spans in Effect 3, from outside a fiber's own steps. */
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

const toArray = (labels: Labels): Array<MetricLabel.MetricLabel> =>
  Object.entries(labels).map(([key, value]) => MetricLabel.make(key, value))

/** Where those services record metrics, and the labels that they add to each. */
export const registryOf = (_context: Context.Context<never>): { registry: object; attributes: Labels } => ({
  registry: Metric.globalMetricRegistry,
  attributes: {}
})

/** Adds to a count. */
export const counter = (name: string, description: string, labels: Labels): Series => {
  const [metric, list] = [Metric.counter(name, { description, incremental: true }), toArray(labels)]
  return (value) => metric.unsafeUpdate(value, list)
}

/** Adds to a level, or takes from it. */
export const gauge = (name: string, description: string, labels: Labels): Series => {
  const [metric, list] = [Metric.gauge(name, { description }), toArray(labels)]
  return (value) => metric.unsafeModify(value, list)
}

/** Sets a level. */
export const level = (name: string, description: string, labels: Labels): Series => {
  const [metric, list] = [Metric.gauge(name, { description }), toArray(labels)]
  return (value) => metric.unsafeUpdate(value, list)
}

/** Effect 3 compares boundaries by identity, so each new object of them would register the same series again. */
const boundariesOf = (bounds: ReadonlyArray<number>): MetricBoundaries.MetricBoundaries =>
  globalValue(`effect-memcached/boundaries/${bounds.join()}`, () => MetricBoundaries.fromIterable(bounds))

/** Counts figures by their size. */
export const histogram = (name: string, description: string, labels: Labels, bounds: ReadonlyArray<number>): Series => {
  const [metric, list] = [Metric.histogram(name, boundariesOf(bounds), description), toArray(labels)]
  return (value) => metric.unsafeUpdate(value, list)
}

/** How a span ends whose caller has gone. */
export const interrupted: Exit.Exit<never> = Exit.interrupt(FiberId.none)

const defaultTracer = Context.get(DefaultServices.liveServices, Tracer.Tracer)

/** Whether the fiber's spans are of use: not if tracing is off there, or nobody could ever see one. */
export const isTraced = (fiber: AnyFiber): boolean =>
  fiber.currentTracer !== defaultTracer && fiber.getFiberRef(FiberRef.currentTracerEnabled)

/** Sets an attribute of the fiber's span, if it is traced. */
export const annotate = (fiber: AnyFiber, key: string, value: unknown): void => {
  const span = fiber.currentSpan
  if (span?._tag === "Span" && isTraced(fiber)) span.attribute(key, value)
}

/** Runs an effect below the span that a fiber has now. */
export const inTraceOf = <A, E>(fiber: AnyFiber, effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  fiber.currentSpan === undefined ? effect : Effect.withParentSpan(effect, fiber.currentSpan)

/** Starts a span as `Effect.withSpan` would. Its end is left to a callback. */
export const startSpan = (name: string, kind: "client" | "internal", attributes: Labels): Effect.Effect<Span> =>
  withFiber((fiber) => {
    const clock = Context.get(fiber.currentDefaultServices, Clock.Clock)
    const isTimed = fiber.getFiberRef(FiberRef.currentTracerTimingEnabled)
    return Effect.map(Effect.makeSpan(name, { kind, attributes, captureStackTrace: false }), (span) => ({
      attribute: (key, value) => span.attribute(key, value),
      around: (effect) => Effect.withParentSpan(effect, span),
      end(exit) {
        if (span.status._tag !== "Ended") span.end(isTimed ? clock.unsafeCurrentTimeNanos() : 0n, exit)
      }
    }))
  })

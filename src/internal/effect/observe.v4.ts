/** Metrics and spans in Effect 4, from outside a fiber's own steps. */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import * as Metric from "effect/Metric"
import * as Option from "effect/Option"
import * as Tracer from "effect/Tracer"
import type { AnyFiber } from "./fibers.js"

/** What tells the series of one metric apart. */
export type Labels = Readonly<Record<string, string>>

/** Records a figure, in the registry of those services. */
export type Series = (value: number, context: Context.Context<never>) => void

/** A span that has started. */
export interface Span {
  attribute(key: string, value: unknown): void
  end(exit: Exit.Exit<void, string>): void
}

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

/** Starts a client span below the fiber's own, unless tracing is off there, or nobody could ever see the span. */
export const startSpan = (fiber: AnyFiber, name: string): Span | undefined => {
  const { span: parent, tracerEnabled } = fiber.cache
  const tracer = fiber.getRef(Tracer.Tracer)
  if (!tracerEnabled || tracer === Tracer.nativeTracer) return undefined
  const clock = fiber.getRef(Clock.Clock)
  const span = tracer.span({
    name,
    parent: Option.fromUndefinedOr(parent),
    annotations: Context.empty(),
    links: [],
    startTime: clock.currentTimeNanosUnsafe(),
    kind: "client",
    root: parent === undefined,
    sampled: parent?.sampled ?? true
  })
  return {
    attribute: (key, value) => span.attribute(key, value),
    end: (exit) => span.end(clock.currentTimeNanosUnsafe(), exit)
  }
}

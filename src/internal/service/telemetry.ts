/** Spans and metrics, named after OpenTelemetry's conventions for databases. No key or value reaches either. */
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import * as FiberRef from "effect/FiberRef"
import * as Metric from "effect/Metric"
import * as MetricBoundaries from "effect/MetricBoundaries"
import * as MetricLabel from "effect/MetricLabel"
import * as Option from "effect/Option"
import type * as Tracer from "effect/Tracer"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import type { Outcome } from "../command/result.js"
import type { AnyFiber } from "../effect/waiter.js"
import { isPath } from "../engine/transport/address.js"
import type { Channel } from "../engine/transport/channel.js"
import { fields } from "../input/fields.js"
import type { Dispatch } from "./interpreter.js"

const SECONDS = MetricBoundaries.fromIterable([0.0001, 0.00025, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10])

const duration = Metric.histogram("db.client.operation.duration", SECONDS, "Seconds that a command took")
const connections = Metric.gauge("db.client.connection.count", { description: "Open connections" })
const hits = Metric.counter("memcached.hits", { description: "Keys that were read and found", incremental: true })
const misses = Metric.counter("memcached.misses", {
  description: "Keys that were read and not found",
  incremental: true
})
const errors = Metric.counter("memcached.errors", { description: "Commands that failed", incremental: true })

const SYSTEM = MetricLabel.make("db.system.name", "memcached")

/** The operation's name and its metric labels, by command tag. */
const operations = new Map(
  Object.keys(fields).map((tag) => {
    const name = tag[0]!.toLowerCase() + tag.slice(1)
    return [tag, { name, labels: [SYSTEM, MetricLabel.make("db.operation.name", name)] }]
  })
)

const countReads = (command: Command, result: unknown, labels: ReadonlyArray<MetricLabel.MetricLabel>): void => {
  if (Option.isOption(result)) return (Option.isSome(result) ? hits : misses).unsafeUpdate(1, labels)
  if (command._tag !== "GetMany" && command._tag !== "GetsMany") return
  const found = (result as ReadonlyMap<string, unknown>).size
  hits.unsafeUpdate(found, labels)
  misses.unsafeUpdate(new Set(command.keys).size - found, labels)
}

const startSpan = (fiber: AnyFiber, name: string, start: bigint): Tracer.Span | undefined => {
  if (!fiber.getFiberRef(FiberRef.currentTracerEnabled)) return undefined
  const span = fiber.currentTracer.span(
    name,
    Option.fromNullable(fiber.currentSpan),
    Context.empty(),
    [],
    start,
    "client"
  )
  span.attribute(SYSTEM.key, SYSTEM.value)
  span.attribute("db.operation.name", name)
  return span
}

/** Wraps a dispatch so that each command, in a batch too, has a span and is counted. */
export const observed = (dispatch: Dispatch): Dispatch => (command, caller, fiber) => {
  const operation = operations.get(command?._tag)
  if (operation === undefined) return dispatch(command, caller, fiber)
  const { labels, name } = operation
  const clock = Context.get(fiber.currentDefaultServices, Clock.Clock)
  const span = startSpan(fiber, name, clock.unsafeCurrentTimeNanos())
  const startedAt = performance.now()

  // A span keeps the exit that it ends with, so it gets one without the result, or the message with its key.
  const record = (outcome: Outcome): Exit.Exit<void, string> => {
    if (caller.abandoned()) return Exit.interrupt(fiber.id())
    duration.unsafeUpdate((performance.now() - startedAt) / 1000, labels)
    if (Exit.isSuccess(outcome)) {
      countReads(command, outcome.value, labels)
      return Exit.void
    }
    const { _tag } = Cause.squash(outcome.cause) as MemcachedError
    errors.unsafeUpdate(1, [...labels, MetricLabel.make("error.type", _tag)])
    span?.attribute("error.type", _tag)
    return Exit.fail(_tag)
  }

  dispatch(command, {
    abandoned: () => caller.abandoned(),
    onRoute(destinations) {
      const address = destinations[0]?.address
      if (address === undefined || destinations.some((other) => other.address !== address)) return
      span?.attribute("server.address", address.host)
      if (!isPath(address)) span?.attribute("server.port", address.port)
    },
    finish(outcome) {
      const exit = record(outcome)
      span?.end(clock.unsafeCurrentTimeNanos(), exit)
      caller.finish(outcome)
    }
  }, fiber)
}

/** Counts a channel as an open connection until it is released. */
export const counted = (channel: Channel): Channel => {
  connections.unsafeModify(1, [SYSTEM])
  void channel.released.then(() => connections.unsafeModify(-1, [SYSTEM]))
  return channel
}

/** Spans and metrics, named after OpenTelemetry's conventions for databases. No key or value reaches either. */
import type * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { Command } from "../../Command.js"
import { type Extras, UPKEEP } from "../command/extras.js"
import { errorOf, type Outcome } from "../command/result.js"
import { contextOf } from "../effect/core.js"
import {
  counter,
  gauge,
  histogram,
  interrupted,
  type Labels,
  level,
  type Series,
  type Span,
  startSpan
} from "../effect/observe.js"
import { realNow } from "../engine/clock.js"
import { type Address, isPath } from "../engine/transport/address.js"
import type { Channel } from "../engine/transport/channel.js"
import { fields } from "../input/fields.js"
import { isUnmet } from "./refusals.js"
import type { Dispatch } from "./types.js"

const SECONDS = [0.0001, 0.00025, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10]

const SYSTEM = { "db.system.name": "memcached" }

/** A histogram of seconds. Exporters take a metric's unit from that label. */
export const timer = (name: string, description: string, labels: Labels): Series =>
  histogram(name, description, { ...labels, unit: "s" }, SECONDS)

const metricsOf = (tag: string) => {
  const name = tag[0]!.toLowerCase() + tag.slice(1)
  const labels = { ...SYSTEM, "db.operation.name": name }
  return {
    name,
    labels,
    duration: timer("db.client.operation.duration", "Seconds that a command took", labels),
    hits: counter("memcached.hits", "Keys that were read and found", labels),
    misses: counter("memcached.misses", "Keys that were read and not found", labels)
  }
}

type Metrics = ReturnType<typeof metricsOf>

const countReads = (
  command: Command,
  result: unknown,
  { hits, misses }: Metrics,
  context: Context.Context<never>
): void => {
  if (Option.isOption(result)) return (Option.isSome(result) ? hits : misses)(1, context)
  if (command._tag !== "GetMany" && command._tag !== "GetsMany") return
  const found = (result as ReadonlyMap<string, unknown>).size
  hits(found, context)
  misses(new Set(command.keys).size - found, context)
}

/** Wraps a dispatch so that each command, in a batch too, has a span and is counted. */
export const observed = (dispatch: Dispatch): Dispatch => {
  const byTag = new Map(Object.keys(fields).map((tag) => [tag, metricsOf(tag)]))
  return (command: Command & Extras, caller, fiber) => {
    const metrics = byTag.get(command?._tag)
    if (metrics === undefined) return dispatch(command, caller, fiber)
    const context = contextOf(fiber)
    const span: Span | undefined = startSpan(fiber, metrics.name)
    for (const [key, value] of Object.entries(metrics.labels)) span?.attribute(key, value)
    const startedAt = realNow()

    // A span keeps the exit that it ends with, so it gets one without the result, or the message with its key.
    const record = (outcome: Outcome): Exit.Exit<void, string> => {
      if (caller.abandoned()) return interrupted
      metrics.duration((realNow() - startedAt) / 1000, context)
      if (Exit.isSuccess(outcome)) {
        if (!command[UPKEEP]) countReads(command, outcome.value, metrics, context)
        return Exit.void
      }
      const error = errorOf(outcome)!
      if (command[UPKEEP] && isUnmet(error)) return Exit.void
      counter("memcached.errors", "Commands that failed", { ...metrics.labels, "error.type": error._tag })(1, context)
      span?.attribute("error.type", error._tag)
      return Exit.fail(error._tag)
    }

    dispatch(command, {
      abandoned: () => caller.abandoned(),
      onRoute(destinations) {
        const address = destinations[0]?.address
        if (address === undefined || destinations.some((other) => other.address !== address)) return
        for (const [key, value] of Object.entries(placeOf(address))) span?.attribute(key, value)
      },
      finish(outcome) {
        const exit = record(outcome)
        span?.end(exit)
        caller.finish(outcome)
      }
    }, fiber)
  }
}

const placeOf = (address: Address): Record<string, string | number> => ({
  "server.address": address.host,
  ...!isPath(address) && { "server.port": address.port }
})

/** Counts a channel as an open connection until it is released. */
export const counted = (channel: Channel, context: Context.Context<never>): Channel => {
  const connections = gauge("db.client.connection.count", "Open connections", SYSTEM)
  connections(1, context)
  void channel.released.then(() => connections(-1, context))
  return channel
}

/** 1 for a server that counts as up, and 0 for one that is down or has left. */
export const serverUp = (address: Address): Series => {
  const place = Object.entries(placeOf(address)).map(([key, value]) => [key, String(value)])
  return level("memcached.server.up", "Whether a server counts as up", { ...SYSTEM, ...Object.fromEntries(place) })
}

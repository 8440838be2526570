/** Spans and metrics, named after OpenTelemetry's conventions for databases. No key or value reaches either. */
import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { Command } from "../../Command.js"
import type { MemcachedError } from "../../MemcachedError.js"
import { type Extras, UPKEEP } from "../command/extras.js"
import { type Caller, errorOf, type Outcome } from "../command/result.js"
import { contextOf, isInterruption } from "../effect/core.js"
import { withFiber } from "../effect/fibers.js"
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
import type { Destination } from "../engine/cluster/backend.js"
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

/** Makes a value for each key once. */
const once =
  <K, V>(
    made: { get(key: K): V | undefined; set(key: K, value: V): unknown },
    make: (key: K) => V
  ) =>
  (key: K): V => {
    let value = made.get(key)
    if (value === undefined) made.set(key, value = make(key))
    return value
  }

/** The durations of an operation, by the tag of its error, if it has one. */
const durationsOf = (labels: Labels) =>
  once(
    new Map<string | undefined, Series>(),
    (error: string | undefined) =>
      timer("db.client.operation.duration", "Seconds that a command took", {
        ...labels,
        ...error !== undefined && { "error.type": error }
      })
  )

type Durations = ReturnType<typeof durationsOf>

const metricsOf = (tag: string) => {
  const name = tag[0]!.toLowerCase() + tag.slice(1)
  const labels = { ...SYSTEM, "db.operation.name": name }
  return {
    name,
    labels,
    durations: durationsOf(labels),
    // Weakly, since servers come and go.
    durationsAt: once(
      new WeakMap<Address, Durations>(),
      (address: Address) => durationsOf({ ...labels, ...labelsOf(address) })
    ),
    errors: once(
      new Map<string, Series>(),
      (error: string) => counter("memcached.errors", "Commands that failed", { ...labels, "error.type": error })
    ),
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
  // It fetches no value, so it says nothing of how well the cache works.
  if (command._tag === "TimeToLive") return
  if (Option.isOption(result)) return (Option.isSome(result) ? hits : misses)(1, context)
  if (command._tag !== "GetMany" && command._tag !== "GetsMany") return
  const found = (result as ReadonlyMap<string, unknown>).size
  hits(found, context)
  misses(new Set(command.keys).size - found, context)
}

/** The server that has failed a command, or else the only one that it went to. */
const addressOf = (route: ReadonlyArray<Destination>, error: MemcachedError | undefined): Address | undefined => {
  if (error !== undefined && "server" in error) return route.find(({ name }) => name === error.server)?.address
  const address = route[0]?.address
  return route.every((other) => other.address === address) ? address : undefined
}

const NOWHERE: ReadonlyArray<Destination> = []

/** A command that is being timed. It stands between the command and its caller. */
class Observation implements Caller {
  private readonly startedAt = realNow()
  private route = NOWHERE

  constructor(
    private readonly command: Command & Extras,
    private readonly caller: Caller,
    private readonly metrics: Metrics,
    private readonly context: Context.Context<never>,
    private readonly span: Span | undefined
  ) {
    if (span !== undefined) describe(span, metrics.labels)
  }

  abandoned(atWrite: boolean): boolean {
    return this.caller.abandoned(atWrite)
  }

  onRoute(destinations: ReadonlyArray<Destination>): void {
    this.route = destinations
  }

  finish(outcome: Outcome): void {
    const exit = this.record(outcome)
    this.span?.end(exit)
    this.caller.finish(outcome)
  }

  /** A span keeps the exit that it ends with, so it gets one without the result, or the message with its key. */
  private record(outcome: Outcome): Exit.Exit<void, string> {
    const { command, context, metrics, span } = this
    const abandoned = this.caller.abandoned(false)
    const failure = abandoned ? undefined : errorOf(outcome)
    const error = failure !== undefined && command[UPKEEP] && isUnmet(failure) ? undefined : failure
    const address = addressOf(this.route, error)
    if (span !== undefined && address !== undefined) describe(span, placeOf(address))
    if (abandoned) return interrupted
    const durations = address === undefined ? metrics.durations : metrics.durationsAt(address)
    durations(error?._tag)((realNow() - this.startedAt) / 1000, context)
    if (outcome._tag === "Success" && !command[UPKEEP]) countReads(command, outcome.value, metrics, context)
    if (error === undefined) return Exit.void
    metrics.errors(error._tag)(1, context)
    span?.attribute("error.type", error._tag)
    return Exit.fail(error._tag)
  }
}

/** Wraps a dispatch so that each command, in a batch too, is counted. It has a span if a fiber waits for it. */
export const observed = (dispatch: Dispatch): Dispatch => {
  const byTag = new Map(Object.keys(fields).map((tag) => [tag, metricsOf(tag)]))
  return (command, caller, sender) => {
    const metrics = byTag.get(command?._tag)
    if (metrics === undefined) return dispatch(command, caller, sender)
    const span = "fork" in sender ? undefined : startSpan(sender, metrics.name, "client")
    dispatch(command, new Observation(command, caller, metrics, contextOf(sender), span), sender)
  }
}

/** Runs an effect in a span. That learns neither its result nor its error, which may hold a key or a value. */
export const inSpan = <A, E>(name: string, attributes: Labels, effect: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  withFiber((fiber) => {
    const span = startSpan(fiber, name, "internal")
    if (span === undefined) return effect
    describe(span, attributes)
    return Effect.onExit(span.around(effect), (exit) =>
      Effect.sync(() => {
        if (Exit.isSuccess(exit)) return span.end(Exit.void)
        if (isInterruption(exit.cause)) return span.end(interrupted)
        const { _tag } = Object(Cause.squash(exit.cause)) as { readonly _tag?: unknown }
        const type = typeof _tag === "string" ? _tag : "_OTHER"
        span.attribute("error.type", type)
        span.end(Exit.fail(type))
      }))
  })

const describe = (span: Span, attributes: Readonly<Record<string, unknown>>): void => {
  for (const name in attributes) span.attribute(name, attributes[name])
}

const placeOf = (address: Address): Record<string, string | number> => ({
  "server.address": address.host,
  ...!isPath(address) && { "server.port": address.port }
})

const labelsOf = (address: Address): Labels =>
  Object.fromEntries(Object.entries(placeOf(address)).map(([key, value]) => [key, String(value)]))

/** Counts a channel as an open connection until it is released. */
export const counted = (channel: Channel, context: Context.Context<never>): Channel => {
  const connections = gauge("db.client.connection.count", "Open connections", SYSTEM)
  connections(1, context)
  void channel.released.then(() => connections(-1, context))
  return channel
}

/** 1 for a server that counts as up, and 0 for one that is down or has left. */
export const serverUp = (address: Address): Series =>
  level("memcached.server.up", "Whether a server counts as up", { ...SYSTEM, ...labelsOf(address) })

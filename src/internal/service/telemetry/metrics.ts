/**
 * Records each command's metrics and ends its span, under OpenTelemetry's conventions for databases. Keys and values
 * are never recorded.
 */
import type * as Context from "effect/Context"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type { Command } from "../../../Command.js"
import type { MemcachedError } from "../../../MemcachedError.js"
import { type Extras, INTERNAL } from "../../command/extras.js"
import { type CommandCaller, errorOf, type Outcome } from "../../command/result.js"
import { contextOf } from "../../effect/core.js"
import { counter, histogram, interrupted, type Labels, type Series, type Span } from "../../effect/observe.js"
import { realNow } from "../../engine/clock.js"
import type { Destination } from "../../engine/cluster/backend.js"
import type { WriteTime } from "../../engine/protocol/request.js"
import type { Address } from "../../engine/transport/address.js"
import { fields } from "../../input/fields.js"
import { isConditionFailed } from "../errorKinds.js"
import type { Dispatch } from "../types.js"
import { serverAttributes, serverLabels } from "./serverAttributes.js"

const SECONDS = [0.0001, 0.00025, 0.0005, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10]

/** The label of every metric and span of a client. */
export const SYSTEM: Labels = { "db.system.name": "memcached" }

/** A histogram of seconds. Exporters take the metric's unit from its `unit` label. */
export const timer = (name: string, description: string, labels: Labels): Series =>
  histogram(name, description, { ...labels, unit: "s" }, SECONDS)

/** Memoizes `make` in the given map. */
const memoize =
  <K, V>(
    made: { get(key: K): V | undefined; set(key: K, value: V): unknown },
    make: (key: K) => V
  ) =>
  (key: K): V => {
    let value = made.get(key)
    if (value === undefined) made.set(key, value = make(key))
    return value
  }

/** An operation's duration histograms, by error tag. Undefined stands for success. */
const durationsOf = (labels: Labels) =>
  memoize(
    new Map<string | undefined, Series>(),
    (error: string | undefined) =>
      timer("db.client.operation.duration", "Seconds that a command took", {
        ...labels,
        ...error !== undefined && { "error.type": error }
      })
  )

type Durations = ReturnType<typeof durationsOf>

/** Each command's operation name and labels, by the command's tag. */
export const OPERATIONS: ReadonlyMap<string, { readonly name: string; readonly labels: Labels }> = new Map(
  Object.keys(fields).map((tag) => {
    const name = tag[0]!.toLowerCase() + tag.slice(1)
    return [tag, { name, labels: { ...SYSTEM, "db.operation.name": name } }]
  })
)

const metricsOf = (labels: Labels) => ({
  durations: durationsOf(labels),
  // A WeakMap, since servers come and go.
  durationsAt: memoize(
    new WeakMap<Address, Durations>(),
    (address: Address) => durationsOf({ ...labels, ...serverLabels(address) })
  ),
  errors: memoize(
    new Map<string, Series>(),
    (error: string) => counter("memcached.errors", "Commands that failed", { ...labels, "error.type": error })
  ),
  hits: counter("memcached.hits", "Keys that were read and found", labels),
  misses: counter("memcached.misses", "Keys that were read and not found", labels)
})

type Metrics = ReturnType<typeof metricsOf>

const countReads = (
  command: Command,
  result: unknown,
  { hits, misses }: Metrics,
  context: Context.Context<never>
): void => {
  // TimeToLive fetches no value, so it does not count towards the hit rate.
  if (command._tag === "TimeToLive") return
  if (Option.isOption(result)) return (Option.isSome(result) ? hits : misses)(1, context)
  if (command._tag !== "GetMany" && command._tag !== "GetsMany") return
  const found = (result as ReadonlyMap<string, unknown>).size
  hits(found, context)
  misses(new Set(command.keys).size - found, context)
}

/** The server that a command's error names, or else the only server that the command went to. */
const addressOf = (route: ReadonlyArray<Destination>, error: MemcachedError | undefined): Address | undefined => {
  if (error !== undefined && "server" in error) return route.find(({ name }) => name === error.server)?.address
  const address = route[0]?.address
  return route.every((other) => other.address === address) ? address : undefined
}

const NO_ROUTE: ReadonlyArray<Destination> = []

/** Wraps the caller of one command, and records the command's metrics when it finishes. */
class MeasuredCaller implements CommandCaller {
  private readonly startedAt = realNow()
  private route = NO_ROUTE

  constructor(
    private readonly command: Command & Extras,
    private readonly caller: CommandCaller,
    private readonly metrics: Metrics,
    private readonly context: Context.Context<never>
  ) {}

  abandoned(write?: WriteTime): boolean {
    return this.caller.abandoned(write)
  }

  onRoute(destinations: ReadonlyArray<Destination>): void {
    this.route = destinations
    const { span } = this.caller
    if (span !== undefined) setServerAttributes(span, addressOf(destinations, undefined))
  }

  finish(outcome: Outcome): void {
    const exit = this.record(outcome)
    this.caller.span?.end(exit)
    this.caller.finish(outcome)
  }

  /** Records the metrics, and returns the span's exit. A span retains that, so it has no result or error message. */
  private record(outcome: Outcome): Exit.Exit<void, string> {
    const { caller: { span }, command, context, metrics } = this
    if (this.caller.abandoned()) return interrupted
    const failure = errorOf(outcome)
    const error = failure !== undefined && command[INTERNAL] && isConditionFailed(failure) ? undefined : failure
    const address = addressOf(this.route, error)
    const durations = address === undefined ? metrics.durations : metrics.durationsAt(address)
    durations(error?._tag)((realNow() - this.startedAt) / 1000, context)
    if (outcome._tag === "Success" && !command[INTERNAL]) countReads(command, outcome.value, metrics, context)
    if (error === undefined) return Exit.void
    metrics.errors(error._tag)(1, context)
    if (span !== undefined) {
      setServerAttributes(span, address)
      span.attribute("error.type", error._tag)
    }
    return Exit.fail(error._tag)
  }
}

/** Wraps a dispatch so that each command, including those of a batch, is measured, and its span is ended. */
export const withMetrics = (dispatch: Dispatch): Dispatch => {
  const byTag = new Map(Array.from(OPERATIONS, ([tag, { labels }]) => [tag, metricsOf(labels)]))
  return (command, caller, contextSource) => {
    const metrics = byTag.get(command?._tag)
    if (metrics === undefined) return dispatch(command, caller, contextSource)
    dispatch(command, new MeasuredCaller(command, caller, metrics, contextOf(contextSource)), contextSource)
  }
}

const setServerAttributes = (span: Span, address: Address | undefined): void => {
  if (address === undefined) return
  for (const [name, value] of Object.entries(serverAttributes(address))) span.attribute(name, value)
}

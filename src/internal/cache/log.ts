/** A cache's log: warnings that are rate-limited by kind, and the probes that detect the end of an outage. */
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Command } from "../../Command.js"
import type { KeyOptions } from "../../Item.js"
import type { Operations } from "../../Operations.js"
import { INTERNAL, NO_FAILOVER } from "../command/extras.js"
import { nowIn } from "../effect/core.js"
import { CapturedContext, type ContextSource } from "../effect/fibers.js"
import { realNow } from "../engine/clock.js"
import { awaitBriefly } from "../service/sleep.js"
import { serverAnnotations } from "../service/telemetry/serverAttributes.js"
import { isOutage, type Problem, withSizeHint } from "./problem.js"

const MINUTE = 60_000

/** The most warnings of one kind in a minute. An outage gets one. */
const MAX_WARNINGS = 5

/** Milliseconds between two probes of a failed server. */
const PROBE_INTERVAL = 1000

const ISOLATION = "stores nothing that it looks up inside a SQL transaction, since that may be rolled back. "
  + "To store such values all the same, give it the option isolated: Effect.succeed(false)."

interface Warning {
  readonly text: string
  readonly annotations?: Record<string, unknown>
}

/** The rate limit of one kind of warning, or of one server's outage. */
interface Window {
  startedAt: number
  warnings: number
  suppressed: number
  /** For an outage: an item on the failed server, and when it was last probed. */
  readonly probe: KeyOptions & { readonly key: string }
  probedAt: number
}

/** The log of one cache. */
export class Log {
  private hasWarnedOfIsolation = false
  private readonly outages = new Map<string, Window>()
  private readonly others = new Map<string, Window>()

  constructor(private readonly name: string, private readonly client: Operations) {}

  /** Logs why a key could not be read from the server, or stored there. */
  problem(problem: Problem, entryKey: string, contextSource: ContextSource): void {
    const build = (): Warning => ({
      text: `falls through to its lookup. ${withSizeHint(problem).message}`,
      annotations: serverAnnotations(problem.server)
    })
    const probe = problem.generationKey === undefined
      ? { key: entryKey }
      : { key: problem.generationKey, ...NO_FAILOVER }
    if (isOutage(problem)) this.warn(windowIn(this.outages, problem.server!, probe), 1, contextSource, build)
    else this.warn(windowIn(this.others, problem._tag), MAX_WARNINGS, contextSource, build)
  }

  /** Logs a failed lookup that no caller sees. @param freshUntil That of the stale value which is served instead. */
  failure(cause: Cause.Cause<unknown>, freshUntil: number, contextSource: ContextSource): void {
    const build = (): Warning => {
      const seconds = Math.round(nowIn(contextSource) - freshUntil) / 1000
      const text = `serves an old value, since its lookup failed. That value's ttl ended ${seconds} seconds ago.`
      return { text, annotations: { "cache.stale_seconds": seconds } }
    }
    this.warn(windowIn(this.others, "lookup"), MAX_WARNINGS, contextSource, build, cause)
  }

  /** Logs that the retry queue is full, so that an outdated entry will not be deleted. */
  overflow(limit: number, contextSource: ContextSource): void {
    const text =
      `has over ${limit} failed writes to retry as invalidations, and drops the rest. Their old values may be served until they expire.`
    this.warn(windowIn(this.others, "overflow"), 1, contextSource, () => ({ text }))
  }

  /** Logs, once, why a miss in a transaction is not stored. */
  isolation(contextSource: ContextSource): void {
    if (this.hasWarnedOfIsolation) return
    this.hasWarnedOfIsolation = true
    this.warn(windowIn(this.others, "isolation"), 1, contextSource, () => ({ text: ISOLATION }))
  }

  /** Whether an outage has been logged, and its end has not. */
  get inOutage(): boolean {
    return this.outages.size > 0
  }

  /**
   * Probes each failed server, and logs its recovery. A read that works proves nothing, as it may have gone elsewhere.
   */
  probeOutages(): Effect.Effect<void> {
    const now = realNow()
    const due = [...this.outages].filter(([, outage]) => now - outage.probedAt >= PROBE_INTERVAL)
    if (due.length === 0) return Effect.void
    for (const [, outage] of due) outage.probedAt = now
    const probes = Effect.forEach(
      due,
      ([server, { probe }]) =>
        Effect.matchEffect(this.client.execute({ _tag: "Gets", ...probe, [INTERNAL]: true } as Command), {
          onFailure: () => Effect.void,
          onSuccess: () => this.endOutage(server)
        }),
      { concurrency: "unbounded", discard: true }
    )
    return awaitBriefly(Effect.withTracerEnabled(probes, false))
  }

  private endOutage(server: string): Effect.Effect<void> {
    if (!this.outages.delete(server)) return Effect.void
    const recovery = Effect.logInfo(`Cache ${this.name} works again after the outage of ${server}.`)
    return Effect.annotateLogs(recovery, { "cache.name": this.name, ...serverAnnotations(server) })
  }

  private warn(
    window: Window,
    limit: number,
    contextSource: ContextSource,
    build: () => Warning,
    ...more: Array<unknown>
  ): void {
    const now = realNow()
    if (now - window.startedAt >= MINUTE) Object.assign(window, { startedAt: now, warnings: 0 })
    if (window.warnings++ >= limit) return void window.suppressed++
    const since = window.suppressed === 0
      ? ""
      : ` This has happened ${window.suppressed} more times since it was last logged.`
    window.suppressed = 0
    const captured = contextSource instanceof CapturedContext ? contextSource : new CapturedContext(contextSource)
    const { annotations, text } = build()
    const effect = Effect.logWarning(`Cache ${this.name} ${text}${since}`, ...more)
    captured.fork(Effect.annotateLogs(effect, { "cache.name": this.name, ...annotations }))
  }
}

const windowIn = (windows: Map<string, Window>, kind: string, probe = { key: "" }): Window => {
  const window = windows.get(kind) ?? { startedAt: realNow(), warnings: 0, suppressed: 0, probe, probedAt: -Infinity }
  windows.set(kind, window)
  return window
}

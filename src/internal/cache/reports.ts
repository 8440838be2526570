/** What a cache tells its operators: a log that a fault cannot flood, its metrics and its spans. */
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Command } from "../../Command.js"
import type { KeyOptions } from "../../Item.js"
import type { Operations } from "../../Operations.js"
import { INTERNAL, NO_FAILOVER } from "../command/extras.js"
import { contextOf, nowIn } from "../effect/core.js"
import { type AnyFiber, CapturedContext, type Sender, withFiber } from "../effect/fibers.js"
import { annotate, counter, inTraceOf, type Labels, type Series } from "../effect/observe.js"
import { realNow } from "../engine/clock.js"
import { awaitBriefly } from "../service/sleep.js"
import { serverAnnotations } from "../service/telemetry/annotations.js"
import { timer } from "../service/telemetry/metrics.js"
import { inSpan } from "../service/telemetry/spans.js"
import type { KeyRequest } from "./keyRequest.js"
import { isOutage, type Problem, withSizeHint } from "./problem.js"

const MINUTE = 60_000

/** So many problems of one kind are logged in a minute. */
const LINES = 5

/** How often a server that has failed is tried, to see whether its outage has ended. In milliseconds. */
const RECHECK = 1000

const ISOLATION = "stores nothing that it looks up inside a SQL transaction, since that may be rolled back. "
  + "To store such values all the same, give it the option isolated: Effect.succeed(false)."

const READ = { "cache.result": "hit" }
const SPANS = {
  get: READ,
  getMany: READ,
  getOption: READ,
  refresh: {},
  set: {},
  invalidate: {},
  invalidateMany: {},
  invalidateTags: {}
}

interface Line {
  readonly text: string
  readonly annotations?: Record<string, unknown>
}

interface Episode {
  startedAt: number
  lines: number
  unlogged: number
  /** Names an item on the server that is out. */
  probe: KeyOptions & { readonly key: string }
  checkedAt: number
}

/** The counters of one cache. */
export type Counts = Record<"hits" | "misses" | "stale" | "lookups" | "duration", Series>

/** The log and the metrics of one cache. */
export class Reports {
  readonly counts: Counts | undefined
  private readonly labels: Labels
  private toldOfIsolation = false
  private readonly outages = new Map<string, Episode>()
  private readonly others = new Map<string, Episode>()

  constructor(private readonly name: string, private readonly client: Operations, telemetry: boolean) {
    const labels = this.labels = { "cache.name": name }
    this.counts = !telemetry ? undefined : {
      hits: counter("memcached.cache.hits", "Keys that had a fresh value", labels),
      misses: counter("memcached.cache.misses", "Keys that waited for a lookup", labels),
      stale: counter("memcached.cache.stale", "Keys that were answered with an old value", labels),
      lookups: counter("memcached.cache.lookups", "Calls of lookup and lookupMany", labels),
      duration: timer("memcached.cache.lookup.duration", "Seconds that a lookup took", labels)
    }
  }

  /** Gives a call its span. A read counts as a hit until `counted` finds otherwise. */
  call<A, E>(operation: keyof typeof SPANS, call: Effect.Effect<A, E>): Effect.Effect<A, E> {
    if (this.counts === undefined) return call
    return inSpan(`cache.${operation}`, { ...this.labels, ...SPANS[operation] }, call)
  }

  /** Puts work in the background into the trace of the call that has set it off. */
  inTraceOf(caller: AnyFiber, work: Effect.Effect<void>): Effect.Effect<void> {
    return this.counts === undefined ? work : inTraceOf(caller, work)
  }

  /** Counts the keys that had no fresh value, once it is known what their callers get. */
  counted<E>(
    requests: ReadonlyArray<Pick<KeyRequest<unknown, unknown>, "answered">>,
    resolving: Effect.Effect<void, E>
  ): Effect.Effect<void, E> {
    const { counts } = this
    if (counts === undefined) return resolving
    const count = withFiber((fiber) => {
      const stale = requests.filter(({ answered }) => answered === "stale").length
      counts.stale(stale, contextOf(fiber))
      counts.misses(requests.length - stale, contextOf(fiber))
      annotate(fiber, "cache.result", stale === requests.length ? "stale" : "miss")
      return Effect.void
    })
    return Effect.ensuring(resolving, count)
  }

  /** Counts and times a lookup, and gives it its span. */
  lookup<A, E>(lookup: Effect.Effect<A, E>): Effect.Effect<A, E> {
    const { counts } = this
    if (counts === undefined) return lookup
    return withFiber((fiber) => {
      const [context, startedAt] = [contextOf(fiber), realNow()]
      counts.lookups(1, context)
      return Effect.ensuring(
        inSpan("cache.lookup", this.labels, lookup),
        Effect.sync(() => counts.duration((realNow() - startedAt) / 1000, context))
      )
    })
  }

  /** Logs why a key could not be read from the server, or stored there. */
  problem(problem: Problem, entryKey: string, sender: Sender): void {
    const line = (): Line => ({
      text: `falls through to its lookup. ${withSizeHint(problem).message}`,
      annotations: serverAnnotations(problem.server)
    })
    const probe = problem.item === undefined ? { key: entryKey } : { key: problem.item, ...NO_FAILOVER }
    if (isOutage(problem)) this.warn(episodeIn(this.outages, problem.server!, probe), 1, sender, line)
    else this.warn(episodeIn(this.others, problem._tag), LINES, sender, line)
  }

  /** Logs a failed lookup that no caller sees. @param freshUntil That of the value which is served instead. */
  failure(cause: Cause.Cause<unknown>, freshUntil: number, sender: Sender): void {
    const line = (): Line => {
      const seconds = Math.round(nowIn(sender) - freshUntil) / 1000
      const text = `serves an old value, since its lookup failed. That value's ttl ended ${seconds} seconds ago.`
      return { text, annotations: { "cache.stale_seconds": seconds } }
    }
    this.warn(episodeIn(this.others, "lookup"), LINES, sender, line, cause)
  }

  /** Logs that an old entry will not be removed. */
  overflow(limit: number, sender: Sender): void {
    const text =
      `has over ${limit} failed writes to make up for, and drops the rest. Their old values may be served until they expire.`
    this.warn(episodeIn(this.others, "overflow"), 1, sender, () => ({ text }))
  }

  /** Logs, once, why a miss in a transaction is not stored. */
  isolation(sender: Sender): void {
    if (this.toldOfIsolation) return
    this.toldOfIsolation = true
    this.warn(episodeIn(this.others, "isolation"), 1, sender, () => ({ text: ISOLATION }))
  }

  /** Whether `recheck` has anything to do. */
  get inOutage(): boolean {
    return this.outages.size > 0
  }

  /** After a read that worked, which may have gone to another server, sees whether an outage is over. */
  recheck(): Effect.Effect<void> {
    const now = realNow()
    const due = [...this.outages].filter(([, outage]) => now - outage.checkedAt >= RECHECK)
    if (due.length === 0) return Effect.void
    for (const [, outage] of due) outage.checkedAt = now
    return awaitBriefly(
      Effect.withTracerEnabled(
        Effect.forEach(
          due,
          ([server, { probe }]) =>
            Effect.matchEffect(this.client.execute({ _tag: "Gets", ...probe, [INTERNAL]: true } as Command), {
              onFailure: () => Effect.void,
              onSuccess: () =>
                this.outages.delete(server)
                  ? Effect.logInfo(`Cache ${this.name} works again after the trouble with ${server}.`).pipe(
                    Effect.annotateLogs({ ...this.labels, ...serverAnnotations(server) })
                  )
                  : Effect.void
            }),
          { concurrency: "unbounded", discard: true }
        ),
        false
      )
    )
  }

  private warn(episode: Episode, lines: number, sender: Sender, line: () => Line, ...more: Array<unknown>): void {
    const now = realNow()
    if (now - episode.startedAt >= MINUTE) Object.assign(episode, { startedAt: now, lines: 0 })
    if (episode.lines++ >= lines) return void episode.unlogged++
    const since = episode.unlogged === 0
      ? ""
      : ` This has happened ${episode.unlogged} more times since it was last logged.`
    episode.unlogged = 0
    const captured = sender instanceof CapturedContext ? sender : new CapturedContext(sender)
    const { annotations, text } = line()
    const warning = Effect.logWarning(`Cache ${this.name} ${text}${since}`, ...more)
    captured.fork(Effect.annotateLogs(warning, { ...this.labels, ...annotations }))
  }
}

const episodeIn = (episodes: Map<string, Episode>, kind: string, probe = { key: "" }): Episode => {
  const episode = episodes.get(kind) ?? { startedAt: realNow(), lines: 0, unlogged: 0, probe, checkedAt: -Infinity }
  episodes.set(kind, episode)
  return episode
}

/** What a cache tells its operators: a log that a fault cannot flood, and its metrics. */
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Operations } from "../../Operations.js"
import { contextOf } from "../effect/core.js"
import { withFiber } from "../effect/fibers.js"
import { counter, type Series } from "../effect/observe.js"
import { realNow } from "../engine/clock.js"
import { linger } from "../service/pause.js"
import { timer } from "../service/telemetry.js"
import { reread } from "./commands.js"
import type { Problem } from "./want.js"

const MINUTE = 60_000

/** So many problems of one kind are logged in a minute. */
const LINES = 5

/** How often a server that has failed is tried, to see whether its outage has ended. In milliseconds. */
const RECHECK = 1000

/** Whether a problem concerns a whole server, and not one entry. */
export const isOutage = ({ _tag, server }: Problem): boolean => server !== undefined && _tag !== "ServerError"

interface Episode {
  startedAt: number
  lines: number
  unlogged: number
  /** A slot on the server that is out. */
  slot: string
  checkedAt: number
}

/** The counters of one cache. */
export type Counts = Record<"hits" | "misses" | "stale" | "lookups" | "duration", Series>

/** The log and the metrics of one cache. */
export class Reports {
  readonly counts: Counts | undefined
  private readonly outages = new Map<string, Episode>()
  private readonly others = new Map<string, Episode>()

  constructor(private readonly name: string, private readonly client: Operations, telemetry: boolean) {
    const labels = { "cache.name": name }
    this.counts = !telemetry ? undefined : {
      hits: counter("memcached.cache.hits", "Keys that had a fresh value", labels),
      misses: counter("memcached.cache.misses", "Keys that waited for a lookup", labels),
      stale: counter("memcached.cache.stale", "Keys that were answered with an old value", labels),
      lookups: counter("memcached.cache.lookups", "Calls of lookup and lookupMany", labels),
      duration: timer("memcached.cache.lookup.duration", "Seconds that a lookup took", labels)
    }
  }

  /** Counts the keys that had no fresh value, once it is known what their callers get. */
  counted<E>(
    wants: ReadonlyArray<{ readonly stale: boolean }>,
    resolving: Effect.Effect<void, E>
  ): Effect.Effect<void, E> {
    const { counts } = this
    if (counts === undefined) return resolving
    const count = withFiber((fiber) => {
      const stale = wants.filter((want) => want.stale).length
      counts.stale(stale, contextOf(fiber))
      counts.misses(wants.length - stale, contextOf(fiber))
      return Effect.void
    })
    return Effect.ensuring(resolving, count)
  }

  /** Counts and times a lookup. */
  timed<A, E, R>(lookup: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    const { counts } = this
    if (counts === undefined) return lookup
    return withFiber((fiber) => {
      const [context, startedAt] = [contextOf(fiber), realNow()]
      counts.lookups(1, context)
      return Effect.ensuring(
        lookup,
        Effect.sync(() => counts.duration((realNow() - startedAt) / 1000, context))
      )
    })
  }

  /** Logs why a key could not be read from the server, or stored there. */
  problem(problem: Problem, slot: string): Effect.Effect<void> {
    const line = (): string => `falls through to its lookup. ${problem.message}`
    return isOutage(problem)
      ? this.warn(this.outages, problem.server!, 1, slot, line)
      : this.warn(this.others, problem._tag, LINES, slot, line)
  }

  /** Logs a failed lookup that no caller sees. */
  failure(cause: Cause.Cause<unknown>): Effect.Effect<void> {
    return this.warn(this.others, "lookup", LINES, "", () => "serves an old value, since its lookup failed.", cause)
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
    return linger(Effect.forEach(due, ([server, { slot }]) =>
      Effect.matchEffect(this.client.execute(reread(slot)), {
        onFailure: () => Effect.void,
        onSuccess: () =>
          this.outages.delete(server)
            ? Effect.logInfo(`Cache ${this.name} works again after the trouble with ${server}.`)
            : Effect.void
      }), { concurrency: "unbounded", discard: true }))
  }

  private warn(
    episodes: Map<string, Episode>,
    kind: string,
    lines: number,
    slot: string,
    line: () => string,
    ...more: Array<unknown>
  ): Effect.Effect<void> {
    return Effect.suspend(() => {
      const now = realNow()
      const episode = episodes.get(kind) ?? { startedAt: now, lines: 0, unlogged: 0, slot, checkedAt: -Infinity }
      episodes.set(kind, episode)
      if (now - episode.startedAt >= MINUTE) Object.assign(episode, { startedAt: now, lines: 0 })
      if (episode.lines++ >= lines) return Effect.sync(() => void episode.unlogged++)
      const since = episode.unlogged === 0
        ? ""
        : ` This has happened ${episode.unlogged} more times since it was last logged.`
      episode.unlogged = 0
      return Effect.logWarning(`Cache ${this.name} ${line()}${since}`, ...more)
    })
  }
}

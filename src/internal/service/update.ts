/**
 * Atomic updates of an item: read, change, and write unless anyone else's write came first. The updates of one key in
 * one client do not race each other. They line up, and the first in line takes them all in one read and one write.
 */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { AsyncResource } from "node:async_hooks"
import type { Command } from "../../Command.js"
import type { ExpiryOptions, Item, StoreOptions, Ttl, Value } from "../../Item.js"
import { Exists, type StoreError } from "../../MemcachedError.js"
import type { Stored } from "../codec/types.js"
import { type Extras, SINCE } from "../command/extras.js"
import { type Waiter, waiting } from "../effect/waiter.js"
import { realNow } from "../engine/clock.js"
import { bytesOf } from "../engine/protocol/bytes.js"
import { checked, checkExpiry, checkValue } from "../input/check.js"
import { backOff, pause } from "./pause.js"
import { isTooLarge, isUnmet } from "./refusals.js"
import type { Execute } from "./types.js"

const MAX_ATTEMPTS = 64

/** What an update gives its caller, and what it stores, if anything. */
export interface Change<A> {
  readonly result: A
  readonly store?: { readonly value: Value; readonly flags: number; readonly ttl?: Ttl } | undefined
}

interface Update {
  readonly change: (old: Option.Option<Stored>) => Effect.Effect<Change<unknown>, unknown>
  readonly options: ExpiryOptions
  readonly since: number
  /** The caller's `AsyncLocalStorage`, for its function. */
  readonly resource: AsyncResource
  attempts: number
  /** Set once a write that it shared was too large, so that only the one to blame fails. */
  alone: boolean
  outcome: Effect.Effect<unknown, unknown> | undefined
  waiter: Waiter<void, never> | undefined
}

/** The updates of one key. */
class Line {
  readonly updates = new Set<Update>()
  private leader: Update | undefined

  constructor(private readonly execute: Execute, private readonly key: string) {}

  /** Leads rounds, or waits for whoever does, until the update has its outcome. */
  run(update: Update): Effect.Effect<unknown, unknown> {
    return waiting<undefined, void, never>((waiter) => {
      if (update.outcome !== undefined) return waiter.finish(Effect.void)
      if ((this.leader ??= update) === update) return waiter.finish(this.round(update))
      update.waiter = waiter
    }, undefined).pipe(Effect.flatMap(() => update.outcome ?? this.run(update)))
  }

  leave(update: Update): void {
    this.updates.delete(update)
    if (this.leader !== update) return
    const [next] = this.updates
    this.leader = next
    next?.waiter?.finish(Effect.void)
  }

  private end(update: Update, outcome: Effect.Effect<unknown, unknown>): void {
    update.outcome = outcome
    this.updates.delete(update)
    if (update !== this.leader) update.waiter?.finish(Effect.void)
  }

  private round(leader: Update): Effect.Effect<void> {
    const { execute, key } = this
    const { failover, groupKey } = leader.options
    const deadline = execute.traits?.deadline
    const extras: Extras = deadline === undefined ? {} : { [SINCE]: leader.since }
    const members = (): Array<Update> => leader.alone ? [leader] : [...this.updates].filter(({ alone }) => !alone)
    const read = Effect.suspend(() => {
      const asking = members()
      return Effect.matchEffect(
        execute({ _tag: "Gets", key, groupKey, ...failover === false && { failover }, ...extras }),
        {
          onFailure: (error) => Effect.sync(() => asking.forEach((update) => this.end(update, Effect.fail(error)))),
          onSuccess: (item) => this.change(item as Option.Option<Item>, members(), asking, extras)
        }
      )
    })
    if (leader.attempts === 0) return read
    const left = leader.since + (deadline ?? Infinity) - realNow()
    return Effect.andThen(pause(Math.min(backOff(leader.attempts), Math.max(0, left))), read)
  }

  /** @param asking Those that were in line before the read. Without a write, it is too old for the others. */
  private change(item: Option.Option<Item>, group: Array<Update>, asking: Array<Update>, extras: Extras) {
    let draft: Option.Option<Stored> = item
    let write: (StoreOptions & { readonly value: Value }) | undefined
    const outcomes = new Map<Update, Effect.Effect<unknown, unknown>>()
    const apply = (update: Update): Effect.Effect<void> =>
      Effect.suspend(() => update.resource.runInAsyncScope(update.change, undefined, draft)).pipe(
        Effect.tap(({ store }) => store === undefined ? Effect.void : checked(() => checkValue(store.value))),
        Effect.matchCause({
          onFailure: (cause) => void outcomes.set(update, Effect.failCause(cause)),
          onSuccess: ({ result, store }) => {
            outcomes.set(update, Effect.succeed(result))
            if (store === undefined) return
            write = { ...update.options, ...store, noreply: undefined }
            if (group.length > 1) {
              draft = Option.some({ value: new Uint8Array(bytesOf(store.value)), flags: store.flags })
            }
          }
        })
      )
    return Effect.flatMap(Effect.forEach(group, apply, { discard: true }), (): Effect.Effect<void> => {
      if (write === undefined) {
        for (const update of asking) if (outcomes.has(update)) this.end(update, outcomes.get(update)!)
        return Effect.void
      }
      const how = { ...write, ...extras, key: this.key }
      const command: Command = Option.isNone(item)
        ? { ...how, _tag: "Add" }
        : { ...how, _tag: "Cas", token: item.value.cas }
      const commit = this.commit(command, outcomes)
      // The others must learn what became of the write, or they would make their change a second time.
      return group.length > 1 ? Effect.uninterruptible(commit) : commit
    })
  }

  private commit(command: Command, outcomes: Map<Update, Effect.Effect<unknown, unknown>>): Effect.Effect<void> {
    return Effect.match(this.execute(command), {
      onSuccess: () => outcomes.forEach((outcome, update) => this.end(update, outcome)),
      onFailure: (error) => {
        for (const update of outcomes.keys()) {
          if (isTooLarge(error) && outcomes.size > 1) update.alone = true
          else if (!isUnmet(error)) this.end(update, Effect.fail(error))
          else if (++update.attempts === MAX_ATTEMPTS) this.end(update, Effect.fail(new Exists({ key: this.key })))
        }
      }
    })
  }
}

const lines = new WeakMap<Execute, Map<string, Line>>()

/** Reads, changes and writes an item atomically. `change` runs again when another client's write came first. */
export const update = <A, E>(
  execute: Execute,
  key: string,
  change: (old: Option.Option<Stored>) => Effect.Effect<Change<A>, E>,
  options: ExpiryOptions
): Effect.Effect<A, E | Exists | StoreError> =>
  // One caller's bad option must not fail a write that others share.
  Effect.flatMap(checked(() => checkExpiry(options, Date)), () => {
    const byKey = lines.get(execute) ?? lines.set(execute, new Map()).get(execute)!
    const { failover, groupKey = "" } = options
    const id = typeof key === "string" && typeof groupKey === "string" ? `${key} ${groupKey} ${failover}` : ""
    const resource = new AsyncResource("effect-memcached")
    const own: Update = {
      change,
      options,
      since: realNow(),
      resource,
      attempts: 0,
      alone: id === "",
      outcome: undefined,
      waiter: undefined
    }
    let line: Line | undefined
    const join = Effect.suspend(() => {
      line = byKey.get(id) ?? new Line(execute, key)
      if (id !== "") byKey.set(id, line)
      line.updates.add(own)
      return line.run(own) as Effect.Effect<A, E | Exists | StoreError>
    })
    return Effect.ensuring(
      join,
      Effect.sync(() => {
        line?.leave(own)
        if (line?.updates.size === 0 && byKey.get(id) === line) byKey.delete(id)
      })
    )
  })

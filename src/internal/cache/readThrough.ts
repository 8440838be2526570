/** The read path of a cache. Nothing that goes wrong with memcached fails it: the lookup is always there. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Option from "effect/Option"
import type { Item } from "../../Item.js"
import { kindOf } from "../input/quote.js"
import { backOff } from "../service/pause.js"
import type { Entries } from "./entries.js"
import { slotOf } from "./entry.js"
import { Flights } from "./flights.js"
import { Lock, LOCK_MILLIS } from "./lock.js"

/** The token of a lookup whose result is not stored. No item has it, unless the server keeps no tokens at all. */
const NO_TOKEN = 0n

interface Problem {
  readonly message: string
}

/** Reads entries, and sees to it that one caller fills each that is missing. */
export class ReadThrough<A, E> {
  readonly flights: Flights<A, E>

  constructor(
    private readonly name: string,
    private readonly entries: Entries<A>,
    private readonly lookup: (key: string) => Effect.Effect<A, E>,
    private readonly lockFor: number
  ) {
    this.flights = new Flights(lockFor)
  }

  get(key: string): Effect.Effect<A, E> {
    return this.read(key, this.slotFor(key))
  }

  getMany(keys: Iterable<string>, concurrency: number): Effect.Effect<ReadonlyMap<string, A>, E> {
    const unique = [...new Set(typeof keys === "string" ? [keys] : keys)]
    const slots = unique.map((key) => this.slotFor(key))
    return this.entries.client.getsMany(slots, { partial: true }).pipe(
      // Each key then meets the trouble again by itself, and logs it.
      Effect.orElseSucceed(() => new Map<string, Item>()),
      Effect.flatMap((items) =>
        Effect.forEach(slots, (slot, i) => this.read(unique[i]!, slot, Option.fromNullable(items.get(slot))), {
          concurrency
        })
      ),
      Effect.map((values) => new Map(unique.map((key, i) => [key, values[i]!])))
    )
  }

  private slotFor(key: string): string {
    return slotOf(this.name, typeof key === "string" ? key : "")
  }

  /** @param known The key's item, if it has just been read. */
  private read(key: string, slot: string, known?: Option.Option<Item>): Effect.Effect<A, E> {
    if (typeof key !== "string") {
      return Effect.zipRight(this.warn({ message: `A key is ${kindOf(key)}, not a string.` }), this.lookup(key))
    }
    return Effect.flatMap(
      this.attempt(key, slot, known),
      Option.match({ onSome: Effect.succeed, onNone: () => this.read(key, slot) })
    )
  }

  /** `None` means that the entry has changed meanwhile, and is to be read again. */
  private attempt(
    key: string,
    slot: string,
    known: Option.Option<Item> | undefined
  ): Effect.Effect<Option.Option<A>, E> {
    return Effect.gen(this, function*() {
      const { entries, flights } = this
      const read = yield* (known === undefined ? entries.client.gets(slot) : Effect.succeed(known)).pipe(
        Effect.filterOrElse(Option.isSome, () => entries.claim(slot)),
        Effect.either
      )
      if (Either.isLeft(read)) return yield* this.bypass(key, read.left)
      // Invalidated or evicted as soon as it was claimed.
      if (Option.isNone(read.right)) return Option.some(yield* this.lookup(key))
      const { cas } = read.right.value
      const opened = yield* Effect.either(entries.open(slot, read.right.value))
      const usable = Either.getOrUndefined(opened)
      if (usable !== undefined && (usable.fresh || flights.has(key, cas))) return Option.some(usable.value)
      if (cas === NO_TOKEN) return yield* this.bypass(key, { message: "The server keeps no cas tokens (-C)." })
      const notice = Either.isLeft(opened) ? this.warn(opened.left) : Effect.void
      const fill = this.fill(key, slot, cas, Option.map(Option.fromNullable(usable), ({ value }) => value))
      return yield* flights.share(key, cas, Effect.zipRight(notice, fill))
    })
  }

  /** Takes the lock and looks the value up. While another process has it, serves the stale value or waits. */
  private fill(key: string, slot: string, token: bigint, stale: Option.Option<A>): Effect.Effect<Option.Option<A>, E> {
    return Effect.gen(this, function*() {
      const lock = new Lock(this.entries.client, slot, token)
      const giveUpAt = performance.now() + this.lockFor + 2 * LOCK_MILLIS
      for (let attempt = 2; performance.now() < giveUpAt; attempt++) {
        const acquired = yield* Effect.either(lock.acquire())
        if (Either.isLeft(acquired)) yield* this.warn(acquired.left)
        if (Either.getOrElse(acquired, () => true)) break
        if (Option.isSome(stale)) return stale
        yield* backOff(attempt)
        const item = yield* Effect.orElse(this.entries.client.gets(slot), () => Effect.succeedNone)
        if (!Option.exists(item, ({ cas }) => cas === token)) return Option.none()
      }
      const store = (value: A): Effect.Effect<void> =>
        Effect.catchAll(
          this.entries.store(slot, value, token),
          (error) => Effect.zipRight(this.warn(error), lock.release())
        )
      return Option.some(yield* lock.hold(Effect.tap(this.lookup(key), store), this.lockFor))
    })
  }

  private bypass(key: string, problem: Problem): Effect.Effect<Option.Option<A>, E> {
    return this.flights.share(key, NO_TOKEN, Effect.zipRight(this.warn(problem), Effect.asSome(this.lookup(key))))
  }

  private warn({ message }: Problem): Effect.Effect<void> {
    return Effect.logWarning(`Cache ${this.name} falls through to its lookup. ${message}`)
  }
}

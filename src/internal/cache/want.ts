import type * as Option from "effect/Option"
import { errorOf, type Outcome } from "../command/result.js"
import type { Entry } from "./entry.js"

let moments = 0

/** A number that is greater than every one before it, to tell which of two events in this process came first. */
export const moment = (): number => ++moments

/** What went wrong, for the log. */
export interface Problem {
  readonly _tag: string
  readonly message: string
  readonly server?: string
}

const NO_TOKENS: Problem = { _tag: "NoTokens", message: "The server keeps no cas tokens (-C)." }

/** One key that one caller has asked for, and all that the caller has learnt of it. */
export class Want<K, A> {
  /** What the last read found. */
  entry: Entry | undefined = undefined
  /** Why the server is of no use for this key. */
  trouble: Problem | undefined = undefined
  /** Why the entry's value is of no use. */
  flaw: Problem | undefined = undefined
  /** Whether to read again before anything more is decided. */
  outdated = false
  /** The entry's value, if that is past its `ttl` but still kept. */
  old: { readonly value: A; readonly freshUntil: number; readonly servable: boolean } | undefined = undefined
  answered = false
  stale = false
  value: A = undefined!
  /** The owner of the last lease that it waited for, for how many milliseconds, and how many it has waited for. */
  watched: string | undefined = undefined
  watchedFor = 0
  waits = 0
  /** How often it has tried to take the lease. */
  claims = 0

  /**
   * @param id The key as text.
   * @param since The `moment` of the call.
   * @param at The time of the call on the caller's clock, if a local tier needs it.
   */
  constructor(
    readonly key: K,
    readonly id: string,
    readonly slot: string,
    readonly since: number,
    readonly at: number
  ) {}

  see(entry: Entry | undefined): void {
    this.entry = entry
    this.trouble = entry?.token === 0n ? NO_TOKENS : undefined
    this.outdated = false
  }

  /** Takes the outcome of a read of its slot. */
  read(outcome: Outcome): void {
    const found = outcome._tag === "Success" ? outcome.value as Option.Option<Entry> : undefined
    this.see(found?._tag === "Some" ? found.value : undefined)
    this.trouble ??= errorOf(outcome)
  }

  answerStale(): void {
    this.stale = true
    this.answer(this.old!.value)
  }

  answer(value: A): void {
    this.value = value
    this.answered = true
  }
}

/** The keys of one call. */
export type Wants<K, A> = ReadonlyArray<Want<K, A>>

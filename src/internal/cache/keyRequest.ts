import { globalValue } from "../engine/global.js"
import { type Entry, manifestIn } from "./entry/entry.js"

const sequences = globalValue("sequences", () => ({ count: 0 }))

/** A number that is greater than every one before it, to tell which of two events in this process came first. */
export const nextSequence = (): number => ++sequences.count

/** What went wrong, for the log. */
export interface Problem {
  readonly _tag: string
  readonly message: string
  readonly server?: string
  /** The item that it is with, if that is not the entry. */
  readonly item?: string
}

/** Whether a problem concerns a whole server, and not one entry. */
export const isOutage = ({ _tag, server }: Problem): boolean => server !== undefined && _tag !== "ServerError"

/** What a read has found in a slot, or why the server is of no use for it. */
export interface ReadResult {
  readonly entry: Entry | undefined
  readonly readError: Problem | undefined
}

const NO_TOKENS: Problem = { _tag: "NoTokens", message: "The server keeps no cas tokens (-C)." }

/** Why no lease can be taken over this entry, if that is so. */
export const missingTokenError = (entry: Entry | undefined): Problem | undefined =>
  entry?.token === 0n ? NO_TOKENS : undefined

/** The items of one key. */
export interface ItemKeys {
  /** What `set` and `invalidate` change. */
  readonly primaryKey: string
  /** Holds the entry. */
  readonly entryKey: string
  readonly tags: ReadonlyArray<string>
}

/** The tags of a cache that has none. */
export const NO_TAGS: ReadonlyArray<string> = []

/** One key that one caller has asked for, and all that the caller has learnt of it. */
export class KeyRequest<K, A> implements ReadResult, ItemKeys {
  entry: Entry | undefined = undefined
  readError: Problem | undefined = undefined
  /** Why the entry's value is of no use. */
  decodeError: Problem | undefined = undefined
  /** The entry's value, if that is past its `ttl` but still kept. */
  stale: { readonly value: A; readonly freshUntil: number; readonly servable: boolean } | undefined = undefined
  /** The list of pieces that it has read, of whichever stamp. */
  manifest: Uint8Array | undefined = undefined
  /** What an interceptor has made of the slot. */
  resolvedKey: string | undefined = undefined
  /** The stamp that its entry must have, if other items vouch for that. */
  fingerprint: number | undefined = undefined
  /** Set while the stamp has to be confirmed, with the entry as it was read. */
  unvalidated: { readonly entry: Entry | undefined; readonly error: Problem | undefined } | undefined = undefined
  /** How many flights have brought it nothing, and how many of those because a write changed its stamp. */
  tries = 0
  outdated = 0
  /** For how many milliseconds the outdated ones have polled. */
  polledFor = 0
  /** Whether it is a `refresh`, and whether that has left the old value in place of its own. */
  isRefresh = false
  mustInvalidate = false
  answered: "no" | "fresh" | "stale" = "no"
  value: A = undefined!

  /**
   * @param id The key as text. Like the slot, it is empty for a key that has none.
   * @param sequence The `nextSequence` of the call.
   * @param calledAt The time of the call on the caller's clock, if a local tier needs it.
   */
  constructor(
    readonly key: K,
    readonly id: string,
    readonly primaryKey: string,
    readonly sequence: number,
    readonly calledAt: number,
    public entryKey: string = primaryKey,
    readonly tags: ReadonlyArray<string> = NO_TAGS
  ) {}

  /** Callers share a lookup only if this is the same. */
  get flightKey(): string {
    return this.resolvedKey === undefined && this.fingerprint === undefined
      ? this.entryKey
      : `${this.entryKey} ${this.fingerprint} ${this.resolvedKey}`
  }

  /** Whether it has found that a version has taken its home. */
  get needsVersionedKey(): boolean {
    return this.entry?.isGeneration === true && this.entryKey === this.primaryKey
  }

  /** For a key that can have no entry. */
  static uncacheable<K, A>(key: K, problem: Problem): KeyRequest<K, A> {
    return Object.assign(new KeyRequest<K, A>(key, "", "", 0, 0), { readError: problem })
  }

  /** An entry of another stamp is a free place. */
  setRead(entry: Entry | undefined, error?: Problem): void {
    const { fingerprint } = this
    const fits = fingerprint === undefined || entry === undefined || entry.fingerprint === fingerprint
    this.entry = fits ? entry : { ...entry, fingerprint, lease: undefined, cached: undefined }
    this.manifest = manifestIn(entry)
    this.readError = error ?? missingTokenError(entry)
    this.unvalidated = error?.item === undefined && (!fits || Number.isNaN(fingerprint)) ? { entry, error } : undefined
  }

  revalidate(fingerprint: number, error?: Problem): void {
    this.fingerprint = fingerprint
    this.setRead(this.unvalidated!.entry, error ?? this.unvalidated!.error)
    this.unvalidated = undefined
  }

  answer(value: A): void {
    this.value = value
    this.answered = "fresh"
  }

  answerStale(): void {
    this.value = this.stale!.value
    this.answered = "stale"
  }
}

/** The keys of one call. */
export type KeyRequests<K, A> = ReadonlyArray<KeyRequest<K, A>>

/** Those that have no answer yet. */
export const unanswered = <K, A>(requests: KeyRequests<K, A>): KeyRequests<K, A> =>
  requests.filter(({ answered }) => answered === "no")

/** A list that is no literal. V8 may make literals in its old generation, where they would keep a whole miss alive. */
export const youngArray = <A>(...items: Array<A>): Array<A> => items

/** The state of one key in one call of a cache's read, and the sequence numbers that order such calls. */
import { globalValue } from "../engine/global.js"
import { type Entry, manifestIn } from "./entry/entry.js"
import { type ItemKeys, NO_TAGS } from "./entry/itemKeys.js"
import type { Problem } from "./problem.js"

const sequences = globalValue("sequences", () => ({ count: 0 }))

/** The next sequence number. These order calls, writes and lookups within this process. */
export const nextSequence = (): number => ++sequences.count

/** The entry that a read has found, or why the server cannot be used for this key. */
export interface ReadResult {
  readonly entry: Entry | undefined
  readonly readError: Problem | undefined
}

const NO_TOKENS: Problem = { _tag: "NoTokens", message: "The server keeps no cas tokens (-C)." }

/** A lease needs cas tokens, which a server that was started with `-C` does not keep. */
export const missingTokenError = (entry: Entry | undefined): Problem | undefined =>
  entry?.token === 0n ? NO_TOKENS : undefined

/** One key that one caller has asked for. */
export class KeyRequest<K, A> implements ReadResult, ItemKeys {
  entry: Entry | undefined = undefined
  readError: Problem | undefined = undefined
  decodeError: Problem | undefined = undefined
  /** The entry's value, if past its `ttl`. It is `servable` within `staleFor`, and later only after a failure. */
  stale: { readonly value: A; readonly freshUntil: number; readonly servable: boolean } | undefined = undefined
  /** The manifest in the entry that was read, even if the fingerprint did not match. */
  manifest: Uint8Array | undefined = undefined
  /** The entry key as it reached the layer, after any interceptor has rewritten it. */
  resolvedKey: string | undefined = undefined
  /** The fingerprint that a valid entry must have, if the key has tags or a version. */
  fingerprint: number | undefined = undefined
  /** The original read, while its fingerprint does not match and the generations have yet to be read again. */
  mismatchedRead: { readonly entry: Entry | undefined; readonly error: Problem | undefined } | undefined = undefined
  /** How many flights have left it without a value, and how many of those an invalidation has ended. */
  tries = 0
  invalidatedFlights = 0
  /** For how many milliseconds those invalidated flights have polled. */
  polledFor = 0
  /** Whether it is a `refresh`, and whether that could not store its value, so that the old one must be invalidated. */
  isRefresh = false
  mustInvalidate = false
  answered: "no" | "fresh" | "stale" = "no"
  value: A = undefined!

  /**
   * @param id The serialized key. It and the item keys are empty for a key that cannot be cached.
   * @param sequence The sequence number of the call.
   * @param calledAt The time of the call on the caller's `Clock`, if a local tier needs it.
   */
  constructor(
    readonly key: K,
    readonly id: string,
    readonly primaryKey: string,
    readonly sequence: number,
    readonly calledAt: number,
    public entryKey: string = primaryKey,
    readonly tagKeys: ReadonlyArray<string> = NO_TAGS
  ) {}

  /** Callers share a flight only if this is equal. */
  get flightKey(): string {
    return this.resolvedKey === undefined && this.fingerprint === undefined
      ? this.entryKey
      : `${this.entryKey} ${this.fingerprint} ${this.resolvedKey}`
  }

  /** Whether the primary key holds a versioned cache's generation, so that the entry is under a versioned key. */
  get needsVersionedKey(): boolean {
    return this.entry?.isGeneration === true && this.entryKey === this.primaryKey
  }

  /** A request for a key that cannot be cached, since it or its tags are invalid. */
  static uncacheable<K, A>(key: K, problem: Problem): KeyRequest<K, A> {
    return Object.assign(new KeyRequest<K, A>(key, "", "", 0, 0), { readError: problem })
  }

  /** Records a read. An entry with another fingerprint counts as empty, but keeps its cas token for the write. */
  setRead(entry: Entry | undefined, error?: Problem): void {
    const { fingerprint } = this
    const fits = fingerprint === undefined || entry === undefined || entry.fingerprint === fingerprint
    this.entry = fits ? entry : { ...entry, fingerprint, lease: undefined, cached: undefined }
    this.manifest = manifestIn(entry)
    this.readError = error ?? missingTokenError(entry)
    this.mismatchedRead = error?.generationKey === undefined && (!fits || Number.isNaN(fingerprint))
      ? { entry, error }
      : undefined
  }

  recheckFingerprint(fingerprint: number, error?: Problem): void {
    this.fingerprint = fingerprint
    this.setRead(this.mismatchedRead!.entry, error ?? this.mismatchedRead!.error)
    this.mismatchedRead = undefined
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

/** The key requests of one call. */
export type KeyRequests<K, A> = ReadonlyArray<KeyRequest<K, A>>

/** The requests that have no value yet. */
export const unanswered = <K, A>(requests: KeyRequests<K, A>): KeyRequests<K, A> =>
  requests.filter(({ answered }) => answered === "no")

/** Avoids an array literal, which V8 may pretenure into its old generation, where it keeps a whole miss alive. */
export const unpretenuredArray = <A>(...items: Array<A>): Array<A> => items

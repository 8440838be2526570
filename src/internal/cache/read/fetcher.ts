/**
 * Fetches the entries of key requests, together with their generations, in one round trip. An error is recorded in the
 * request, and fails nothing.
 */
import * as Effect from "effect/Effect"
import { INTERNAL, NO_FAILOVER, VIEW } from "../../command/extras.js"
import { errorOf, type Outcome } from "../../command/result.js"
import { type Continuation, withContinuation } from "../../effect/continuation.js"
import { withResolvedKeys } from "../../service/resolvedKeys.js"
import type { Send } from "../../service/send.js"
import { startAll } from "../../service/start.js"
import { type Execute, isIntercepted } from "../../service/types.js"
import { foundIn, readIntercepted, type View, type ViewedRead } from "../../service/view.js"
import { type Entry, generationView } from "../entry/entry.js"
import { addGeneration, ensureFingerprints, generationKeysOf, readGeneration } from "../entry/generations.js"
import type { KeySpace } from "../entry/itemKeys.js"
import { type KeyRequest, type KeyRequests, nextSequence } from "../keyRequest.js"
import { generationError, type Problem } from "../problem.js"
import type { RetryQueue } from "../write/retryQueue.js"

/** The fetcher of one cache. */
export class Fetcher<K, A> {
  constructor(
    private readonly execute: Execute,
    private readonly send: Send,
    private readonly view: View<Entry>,
    private readonly keySpace: KeySpace<K>,
    private readonly retryQueue: RetryQueue,
    private readonly tagRetryQueue: RetryQueue
  ) {}

  /** Whether a key can be fetched by `start`: there is no interceptor, and no pending invalidation to retry first. */
  canDispatch(primaryKey: string, tagKeys: ReadonlyArray<string>): boolean {
    return !isIntercepted(this.execute) && !this.isPending(primaryKey, tagKeys)
  }

  /** The fast path of `fetch`, for one key and a fiber that is about to suspend. */
  start<E>(continuation: Continuation<A, E>, request: KeyRequest<K, A>, then: () => Effect.Effect<A, E>): void {
    startAll(continuation, this.execute, this.readsOfOne(request, false), (outcomes) => {
      applyOne(request, outcomes)
      return then()
    })
  }

  /** @param isReread Whether the call has read these keys before, so that telemetry counts no hit or miss. */
  fetch(requests: KeyRequests<K, A>, many: boolean, isReread: boolean = false): Effect.Effect<void> {
    if (!requests.some(({ primaryKey, tagKeys }) => this.isPending(primaryKey, tagKeys))) {
      return this.read(requests, many, isReread)
    }
    const retries = Effect.all(
      [
        this.retryQueue.retry(requests.map(({ primaryKey }) => primaryKey)),
        this.tagRetryQueue.retry([...new Set(requests.flatMap(({ tagKeys }) => tagKeys))])
      ],
      { concurrency: 2 }
    )
    return Effect.flatMap(retries, ([byKey, byTag]) => {
      const pending = new Map<KeyRequest<K, A>, Problem>()
      for (const request of requests) {
        const tag = request.tagKeys.find((tag) => byTag.has(tag))
        const problem = tag === undefined ? byKey.get(request.primaryKey) : generationError(tag, byTag.get(tag)!)
        if (problem !== undefined) pending.set(request, problem)
      }
      // An entry with a pending invalidation is outdated. It is read only to learn how an interceptor rewrites its key.
      const toRead = !isIntercepted(this.execute) ? requests.filter((request) => !pending.has(request)) : requests
      return Effect.map(this.read(toRead, many, isReread), () =>
        pending.forEach((problem, request) => {
          request.fingerprint = undefined
          request.setRead(undefined, problem)
        }))
    })
  }

  /** Reads the versioned key of each request that has found a generation under its primary key. */
  readVersioned(requests: KeyRequests<K, A>, many: boolean): Effect.Effect<void> {
    const versioned = requests.filter(({ needsVersionedKey }) => needsVersionedKey)
    for (const request of versioned) request.entryKey = this.keySpace.versionedKeyOf(request.id)
    return this.read(versioned, many, true)
  }

  /**
   * Reads the generations again for entries whose fingerprint did not match, and creates any that are missing. They are
   * now read after the entries were. So an entry that still does not match is surely outdated, and may be replaced.
   */
  recheckFingerprint(requests: KeyRequests<K, A>): Effect.Effect<void> {
    return Effect.map(ensureFingerprints(this.send, requests), (results) =>
      results.forEach((result, index) => {
        if (typeof result === "number") requests[index]!.recheckFingerprint(result)
        else requests[index]!.recheckFingerprint(NaN, generationError(result.key, result.error))
      }))
  }

  private read(requests: KeyRequests<K, A>, many: boolean, isReread: boolean): Effect.Effect<void> {
    if (requests.length === 0) return Effect.void
    const { execute } = this
    const reads = many ? this.readsOfMany(requests, isReread) : this.readsOfOne(requests[0]!, isReread)
    const apply = (outcomes: ReadonlyArray<Outcome>): void =>
      many ? applyMany(requests, outcomes) : applyOne(requests[0]!, outcomes)
    if (!isIntercepted(execute)) {
      return withContinuation<void>(
        (continuation) =>
          startAll(continuation, execute, reads, (outcomes) => (apply(outcomes), this.readVersioned(requests, many)))
      )
    }
    const [entries, ...generationReads] = reads.map((read) => readIntercepted(execute, read))
    const resolved = withResolvedKeys(entries!)
    const all: Effect.Effect<readonly [readonly [Outcome, ReadonlyArray<string>], ...Array<Outcome>]> =
      generationReads.length === 0
        ? Effect.map(resolved, (first) => [first] as const)
        : Effect.all([resolved, ...generationReads], { concurrency: "unbounded" })
    return Effect.flatMap(all, ([[first, resolvedKeys], ...rest]) => {
      apply([first, ...rest])
      applyResolvedKeys(requests, resolvedKeys)
      return this.readVersioned(requests, many)
    })
  }

  private isPending(primaryKey: string, tagKeys: ReadonlyArray<string>): boolean {
    return this.retryQueue.has(primaryKey) || this.tagRetryQueue.hasAny(tagKeys)
  }

  private readsOfOne(request: KeyRequest<K, A>, isReread: boolean): Array<ViewedRead> {
    const reads: Array<ViewedRead> = [{ _tag: "Gets", key: request.entryKey, [VIEW]: this.view, [INTERNAL]: isReread }]
    for (const key of generationKeysOf(request)) reads.push(readGeneration(key))
    return reads
  }

  /** The keys of a failed server read as misses. Each one's flight then gets the error itself, and logs it. */
  private readsOfMany(requests: KeyRequests<K, A>, isReread: boolean): Array<ViewedRead> {
    const keys = requests.map(({ entryKey }) => entryKey)
    const reads: Array<ViewedRead> = [{
      _tag: "GetsMany",
      keys,
      partial: true,
      [VIEW]: this.view,
      [INTERNAL]: isReread
    }]
    const tagKeys = new Set<string>()
    for (const request of requests) for (const tag of request.tagKeys) tagKeys.add(tag)
    const generationReads = { _tag: "GetsMany", partial: true, [VIEW]: generationView, [INTERNAL]: true } as const
    if (tagKeys.size > 0) reads.push({ ...generationReads, keys: [...tagKeys], ...NO_FAILOVER })
    const versioned = requests.filter(({ entryKey, primaryKey }) => primaryKey !== entryKey)
    if (versioned.length > 0) reads.push({ ...generationReads, keys: versioned.map(({ primaryKey }) => primaryKey) })
    return reads
  }
}

const applyOne = <K, A>(request: KeyRequest<K, A>, outcomes: ReadonlyArray<Outcome>): void => {
  let readError: Problem | undefined
  request.fingerprint = outcomes.length === 1 ? undefined : 0
  for (let i = 1; i < outcomes.length; i++) {
    const error = errorOf(outcomes[i]!)
    if (error !== undefined) readError ??= generationError(generationKeysOf(request)[i - 1]!, error)
    request.fingerprint = addGeneration(request.fingerprint!, foundIn(outcomes[i]!))
  }
  request.setRead(foundIn(outcomes[0]!), readError ?? errorOf(outcomes[0]!))
}

const applyMany = <K, A>(requests: KeyRequests<K, A>, [entries, ...generationReads]: ReadonlyArray<Outcome>): void => {
  const generationOf = (key: string): number | undefined =>
    generationReads.reduce((found: number | undefined, outcome) => found ?? foundIn(outcome, key), undefined)
  for (const request of requests) {
    const generationKeys = generationKeysOf(request)
    request.fingerprint = generationKeys.length === 0
      ? undefined
      : generationKeys.reduce((fingerprint, key) => addGeneration(fingerprint, generationOf(key)), 0)
    request.setRead(foundIn(entries!, request.entryKey), errorOf(entries!))
  }
}

/**
 * Tenants that an interceptor keeps apart must not share a lookup. So if the resolved keys cannot be matched to the
 * requests, each request gets a unique one. A service that answered without reaching a layer rewrites no keys.
 */
const applyResolvedKeys = <K, A>(requests: KeyRequests<K, A>, resolvedKeys: ReadonlyArray<string>): void =>
  requests.forEach((request, index) => {
    if (resolvedKeys.length === 0 && request.readError === undefined) return
    request.resolvedKey = `${resolvedKeys.length === requests.length ? resolvedKeys[index] : nextSequence()}`
  })

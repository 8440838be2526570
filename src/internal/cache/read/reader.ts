/** A cache's `get`, `getMany`, `getOption` and `refresh`. After a memcached error they fall through to the lookup. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { VIEW } from "../../command/extras.js"
import { errorOf } from "../../command/result.js"
import { type Continuation, withContinuation } from "../../effect/continuation.js"
import { nowIn } from "../../effect/core.js"
import { flatMapEager } from "../../effect/eager.js"
import { type AnyFiber, withFiber } from "../../effect/fibers.js"
import type { Execute } from "../../service/types.js"
import { foundIn, readThen } from "../../service/view.js"
import { type KeySpace, NO_TAGS } from "../entry/itemKeys.js"
import { trySerialize } from "../key/serializer.js"
import { KeyRequest, type KeyRequests, nextSequence, unanswered, unpretenuredArray } from "../keyRequest.js"
import type { LocalTier } from "../local.js"
import type { Log } from "../log.js"
import type { Misses } from "../miss/misses.js"
import type { Problem } from "../problem.js"
import type { Settings } from "../settings.js"
import type { Telemetry } from "../telemetry.js"
import type { Decoder } from "./decoder.js"
import type { Fetcher } from "./fetcher.js"

/** Reads through the local tier, then the server, then `Misses`. A hit suspends its fiber only once. */
export class Reader<K, A, E> {
  constructor(
    private readonly execute: Execute,
    private readonly settings: Settings<K, A, E>,
    private readonly local: LocalTier<A> | undefined,
    private readonly keySpace: KeySpace<K>,
    private readonly fetcher: Fetcher<K, A>,
    private readonly decoder: Decoder<K, A>,
    private readonly log: Log,
    private readonly telemetry: Telemetry,
    private readonly misses: Misses<K, A, E>
  ) {}

  get(key: K): Effect.Effect<A, E> {
    return withContinuation(this.startGet, key)
  }

  private readonly startGet = (continuation: Continuation<A, E>, key: K): void => {
    const { fiber } = continuation
    const id = trySerialize(this.settings.serializeKey, key)
    if (typeof id !== "string") return this.startRequest(continuation, KeyRequest.uncacheable(key, id))
    const calledAt = this.local === undefined ? 0 : nowIn(fiber)
    const localHit = this.local?.get(id, calledAt)
    if (localHit !== undefined) {
      this.telemetry.countHits(1, fiber)
      return continuation.finish(Effect.succeed(localHit.value))
    }
    const sequence = nextSequence()
    const entryKey = this.keySpace.isPlain ? this.keySpace.primaryKeyOf(id) : undefined
    if (entryKey === undefined || !this.fetcher.canDispatch(entryKey, NO_TAGS)) {
      return this.startRequest(continuation, this.newRequest(key, id, sequence, calledAt))
    }
    readThen(continuation, this.execute, { _tag: "Gets", key: entryKey, [VIEW]: this.settings.view }, (outcome) => {
      // Allocated only now, since the garbage collector has to move everything that a waiting call holds.
      const request = new KeyRequest<K, A>(key, id, entryKey, sequence, calledAt)
      request.setRead(foundIn(outcome), errorOf(outcome))
      return this.answerOne(request, fiber)
    })
  }

  private startRequest(continuation: Continuation<A, E>, request: KeyRequest<K, A>): void {
    const { fiber } = continuation
    const isCacheable = request.readError === undefined
    if (isCacheable && this.fetcher.canDispatch(request.primaryKey, request.tagKeys)) {
      return this.fetcher.start(continuation, request, () => this.answerOne(request, fiber))
    }
    const answered = isCacheable ? this.fetch([request], false) : this.bypass(request, fiber)
    continuation.finish(Effect.map(answered, () => request.value))
  }

  private answerOne(request: KeyRequest<K, A>, fiber: AnyFiber): Effect.Effect<A, E> {
    if (request.needsVersionedKey) {
      return Effect.flatMap(this.fetcher.readVersioned([request], false), () => this.answerOne(request, fiber))
    }
    return flatMapEager(
      this.afterFirstRead(unpretenuredArray(request), false, fiber),
      () => Effect.succeed(request.value)
    )
  }

  getMany(given: Iterable<K>): Effect.Effect<ReadonlyMap<K, A>, E> {
    const keys = (typeof given === "string" ? [given] : Array.from(given)) as Array<K>
    return withFiber((fiber) => {
      const [sequence, calledAt] = [nextSequence(), this.local === undefined ? 0 : nowIn(fiber)]
      const byId = new Map<string, KeyRequest<K, A>>()
      const remote: Array<KeyRequest<K, A>> = []
      const bypassed: Array<Effect.Effect<void, E>> = []
      let localHits = 0
      const requests = keys.map((key) => {
        const id = trySerialize(this.settings.serializeKey, key)
        const duplicate = typeof id === "string" ? byId.get(id) : undefined
        if (duplicate !== undefined) return duplicate
        const request = this.localHitFor(key, id, calledAt) ?? this.newRequest(key, id, sequence, calledAt)
        if (typeof id === "string") byId.set(id, request)
        if (request.readError !== undefined) bypassed.push(this.bypass(request, fiber))
        else if (request.answered === "no") remote.push(request)
        else localHits++
        return request
      })
      this.telemetry.countHits(localHits, fiber)
      const cached = remote.length === 0 ? Effect.void : this.fetch(remote, true)
      return Effect.map(bypassed.length === 0 ? cached : Effect.all([cached, ...bypassed]), () => {
        const values = new Map<K, A>()
        for (let i = 0; i < keys.length; i++) values.set(keys[i]!, requests[i]!.value)
        return values
      })
    })
  }

  getOption(key: K): Effect.Effect<Option.Option<A>> {
    return withFiber((fiber) => {
      const request = this.requestFor(key, fiber)
      const localHit = request.readError === undefined ? this.local?.get(request.id, request.calledAt) : undefined
      if (localHit !== undefined) request.answer(localHit.value)
      const read = localHit !== undefined || request.readError !== undefined
        ? Effect.void
        : Effect.flatMap(this.fetcher.fetch([request], false), () => this.decoder.decodeAll([request], fiber))
      return Effect.flatMap(read, () => {
        if (request.answered === "fresh") {
          this.telemetry.countHits(1, fiber)
          return Effect.succeedSome(request.value)
        }
        const problem = request.readError ?? request.decodeError
        if (problem !== undefined) this.log.problem(problem, request.entryKey, fiber)
        return Effect.as(this.telemetry.countMisses([request], Effect.void), Option.none())
      })
    })
  }

  /** @param afterwards Runs once the refresh has its value, if the key can be cached. */
  refresh(key: K, afterwards: (request: KeyRequest<K, A>) => Effect.Effect<void>): Effect.Effect<A, E> {
    return withFiber((fiber) => {
      const request = this.requestFor(key, fiber)
      if (request.readError !== undefined) return Effect.map(this.bypass(request, fiber), () => request.value)
      request.isRefresh = true
      return this.fetcher.fetch([request], false).pipe(
        Effect.flatMap(() => this.answerMisses([request], false)),
        Effect.flatMap(() => Effect.as(afterwards(request), request.value))
      )
    })
  }

  private requestFor(key: K, fiber: AnyFiber): KeyRequest<K, A> {
    return this.newRequest(key, trySerialize(this.settings.serializeKey, key), nextSequence(), nowIn(fiber))
  }

  /** @param id The serialized key, or why it has none. */
  private newRequest(key: K, id: string | Problem, sequence: number, calledAt: number): KeyRequest<K, A> {
    if (typeof id !== "string") return KeyRequest.uncacheable(key, id)
    try {
      const { entryKey, primaryKey, tagKeys } = this.keySpace.itemKeysOf(key, id)
      return new KeyRequest(key, id, primaryKey, sequence, calledAt, entryKey, tagKeys)
    } catch (thrown) {
      return KeyRequest.uncacheable(key, thrown as Problem)
    }
  }

  /** A request that the local tier has answered, if it has the key. */
  private localHitFor(key: K, id: string | Problem, calledAt: number): KeyRequest<K, A> | undefined {
    const localHit = typeof id === "string" ? this.local?.get(id, calledAt) : undefined
    if (localHit === undefined) return undefined
    const request = new KeyRequest<K, A>(key, "", "", 0, 0)
    request.answer(localHit.value)
    return request
  }

  /** Answers a request whose key cannot be cached. */
  private bypass(request: KeyRequest<K, A>, fiber: AnyFiber): Effect.Effect<void, E> {
    this.log.problem(request.readError!, "", fiber)
    return this.telemetry.countMisses([request], this.misses.lookUpUnshared([request], false))
  }

  private fetch(requests: KeyRequests<K, A>, many: boolean): Effect.Effect<void, E> {
    return Effect.andThen(
      this.fetcher.fetch(requests, many),
      withFiber((fiber) => this.afterFirstRead(requests, many, fiber))
    )
  }

  /** Answers requests after their first read, and counts their hits and misses. */
  private afterFirstRead(requests: KeyRequests<K, A>, many: boolean, fiber: AnyFiber): Effect.Effect<void, E> {
    const answered = flatMapEager(this.decoder.decodeAll(requests, fiber), (missed) => {
      this.telemetry.countHits(requests.length - missed.length, fiber)
      return missed.length === 0 ? Effect.void : this.telemetry.countMisses(missed, this.answerMisses(missed, many))
    })
    return this.log.inOutage && requests[0]!.readError === undefined
      ? Effect.andThen(this.log.probeOutages(), answered)
      : answered
  }

  /** Answers requests that have no fresh value: rechecks fingerprints, joins flights, and repeats for any left. */
  private answerMisses(requests: KeyRequests<K, A>, many: boolean): Effect.Effect<void, E> {
    const mismatched = requests.filter(({ mismatchedRead }) => mismatchedRead !== undefined)
    if (mismatched.length > 0) {
      return this.answerMissesAfter(this.fetcher.recheckFingerprint(mismatched), mismatched, requests, many)
    }
    return Effect.flatMap(withFiber((fiber) => this.misses.attempt(requests, many, fiber)), (toReread) => {
      const missed = unanswered(requests)
      return missed.length === 0
        ? Effect.void
        : this.answerMissesAfter(this.fetcher.fetch(toReread, many, true), missed, missed, many)
    })
  }

  /** Decodes the entries that a further read has changed, and resolves the requests that still have no value. */
  private answerMissesAfter(
    read: Effect.Effect<void>,
    changed: KeyRequests<K, A>,
    requests: KeyRequests<K, A>,
    many: boolean
  ): Effect.Effect<void, E> {
    return read.pipe(
      Effect.andThen(withFiber((fiber) => this.decoder.decodeAll(changed, fiber))),
      Effect.flatMap(() => this.answerMisses(unanswered(requests), many))
    )
  }
}

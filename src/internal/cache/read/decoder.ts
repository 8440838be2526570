/** Decodes the entries that have been fetched, and classifies each value as fresh or stale. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { DecodeError } from "../../../MemcachedError.js"
import type { Payload } from "../../codec/eagerCodec.js"
import { catchAll, nowIn } from "../../effect/core.js"
import { isReady } from "../../effect/eager.js"
import type { AnyFiber } from "../../effect/fibers.js"
import type { ChunkCollector } from "../entry/chunkCollector.js"
import type { Chunks } from "../entry/chunks.js"
import type { CachedValue, Entry } from "../entry/entry.js"
import { type KeyRequest, type KeyRequests, unanswered } from "../keyRequest.js"
import type { LocalTier } from "../local.js"
import type { Problem } from "../problem.js"
import type { Settings } from "../settings.js"

/** The decoder of one cache. */
export class Decoder<K, A> {
  constructor(
    private readonly settings: Settings<K, A, unknown>,
    private readonly chunks: Chunks,
    private readonly collector: ChunkCollector,
    private readonly local: LocalTier<A> | undefined
  ) {}

  /** Answers each request that has a fresh value, and returns the others. */
  decodeAll(requests: KeyRequests<K, A>, fiber: AnyFiber): Effect.Effect<KeyRequests<K, A>> {
    let clock: number | undefined
    const pending: Array<Effect.Effect<void>> = []
    for (const request of requests) {
      const { cached, foreignFlags } = request.entry ?? NOTHING
      request.stale = undefined
      request.decodeError = foreignFlags === undefined ? undefined : notAnEntry(request.entryKey, foreignFlags)
      if (cached === undefined || request.isRefresh) continue
      const now = clock ??= nowIn(fiber)
      if (now >= cached.freshUntil + this.settings.keepFor) continue
      if (cached.isManifest) this.collector.note(request.entryKey, request.manifest, fiber)
      const read = cached.isManifest
        ? this.decodeChunks(request, cached, now)
        : this.decode(request, cached, cached, now)
      if (!isReady(read)) pending.push(catchAll(read, (error) => Effect.sync(() => void (request.decodeError = error))))
    }
    if (pending.length === 0) return Effect.succeed(unanswered(requests))
    const decoded = pending.length === 1 ? pending[0]! : Effect.all(pending, { concurrency: this.settings.concurrency })
    return Effect.map(decoded, () => unanswered(requests))
  }

  private decode(
    request: KeyRequest<K, A>,
    payload: Payload,
    cached: CachedValue,
    now: number
  ): Effect.Effect<void, Problem> {
    const read = this.settings.codec.read(request.entryKey, payload)
    if (!isReady(read)) return Effect.map(read, (value) => this.classify(request, value, cached, now))
    this.classify(request, read.value, cached, now)
    return Exit.void
  }

  private decodeChunks(request: KeyRequest<K, A>, cached: CachedValue, now: number): Effect.Effect<void, Problem> {
    return Effect.flatMap(
      this.chunks.join(request.entryKey, cached),
      (payload) => payload === undefined ? Effect.void : this.decode(request, payload, cached, now)
    )
  }

  private classify(request: KeyRequest<K, A>, value: A, { freshUntil }: CachedValue, now: number): void {
    if (now < freshUntil) {
      request.answer(value)
      return this.local?.put(request, freshUntil)
    }
    request.stale = { value, freshUntil, servable: now < freshUntil + this.settings.staleFor }
  }
}

const NOTHING: Partial<Entry> = {}

const notAnEntry = (key: string, flags: number): DecodeError =>
  new DecodeError({ key, flags, reason: "it is not a cache entry of version 1" })

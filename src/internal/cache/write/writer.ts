/** A cache's `set` and `invalidate`. If a write fails, its key is invalidated, so that the old value does not stay. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { KeyedError, StoreError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import { withFiber } from "../../effect/fibers.js"
import { checked, checkMany } from "../../input/check.js"
import type { Send } from "../../service/send.js"
import type { ChunkCollector } from "../entry/chunkCollector.js"
import type { Chunks } from "../entry/chunks.js"
import { serializeValue } from "../entry/entry.js"
import { fingerprintForSet } from "../entry/generations.js"
import type { KeySpace } from "../entry/itemKeys.js"
import { overwrite, withFingerprint } from "../entry/storable.js"
import type { KeyRequest } from "../keyRequest.js"
import { aroundWrite, type LocalTier } from "../local.js"
import { withSizeHint } from "../problem.js"
import type { Settings } from "../settings.js"
import type { Invalidator } from "./invalidator.js"

/** The writer of one cache. */
export class Writer<K, A> {
  constructor(
    private readonly client: Operations,
    private readonly send: Send,
    private readonly settings: Settings<K, A, unknown>,
    private readonly keySpace: KeySpace<K>,
    private readonly chunks: Chunks,
    private readonly collector: ChunkCollector,
    private readonly invalidator: Invalidator,
    private readonly local: LocalTier<A> | undefined
  ) {}

  set(key: K, value: A): Effect.Effect<void, StoreError> {
    const { invalidator } = this
    return this.write([key], (primaryKeys, [id]) =>
      this.store(key, id!, value).pipe(
        Effect.mapError(withSizeHint),
        Effect.onInterrupt(() => invalidator.enqueue(primaryKeys)),
        Effect.tapError((error) =>
          // Only a transport's error has this field. After one, an immediate delete would fail too.
          "sent" in error ? invalidator.enqueue(primaryKeys) : Effect.ignore(this.remove(primaryKeys))
        )
      ))
  }

  invalidate(keys: Iterable<K>): Effect.Effect<void, KeyedError> {
    return Effect.flatMap(
      checkMany("keys", keys),
      (keys) => this.write(keys, (primaryKeys) => this.remove(primaryKeys))
    )
  }

  /** A concurrent read may have put the old value into the local tier. An unstored refresh leaves it on the server. */
  afterRefresh({ id, mustInvalidate, key }: KeyRequest<K, A>): Effect.Effect<void> {
    return mustInvalidate ? Effect.ignore(this.invalidate([key])) : Effect.sync(() => this.local?.drop(id))
  }

  private remove(primaryKeys: ReadonlyArray<string>): Effect.Effect<void, KeyedError> {
    return this.collecting(primaryKeys, this.invalidator.remove(primaryKeys))
  }

  /** Collects the chunks that a write leaves unused. @param manifest The one that the write is to store. */
  private collecting<E>(
    entryKeys: ReadonlyArray<string>,
    write: Effect.Effect<void, E>,
    manifest?: Uint8Array
  ): Effect.Effect<void, E> {
    if (this.settings.maxValueSize === 0) return write
    return Effect.ensuring(
      write,
      withFiber((fiber) =>
        Effect.sync(() => entryKeys.forEach((entryKey) => this.collector.check(entryKey, fiber, manifest)))
      )
    )
  }

  private write<E>(
    keys: ReadonlyArray<K>,
    change: (primaryKeys: ReadonlyArray<string>, ids: ReadonlyArray<string>) => Effect.Effect<void, E>
  ): Effect.Effect<void, E | KeyedError> {
    return Effect.flatMap(checked(() => [...new Set(keys.map((key) => this.settings.serializeKey(key)))]), (ids) => {
      const primaryKeys = ids.map(this.keySpace.primaryKeyOf)
      return aroundWrite(
        () => ids.forEach((id) => this.local?.drop(id)),
        this.invalidator.afterRetries(primaryKeys, change(primaryKeys, ids))
      )
    })
  }

  private store(key: K, id: string, value: A): Effect.Effect<void, StoreError> {
    const { chunks, client, keySpace, send, settings } = this
    const collecting = this.collecting.bind(this)
    return Effect.gen(function*() {
      const [ttl, keys] = yield* checked(() => [settings.ttlOf(value, key), keySpace.itemKeysOf(key, id)] as const)
      const bytes = serializeValue(yield* settings.codec.write(value), (yield* Clock.currentTimeMillis) + ttl)
      const whole = { bytes, lifetime: ttl + settings.keepFor }
      const split = chunks.split(keys.entryKey, whole)
      const write = Effect.gen(function*() {
        if (split !== undefined) yield* chunks.store(split)
        const fingerprint = yield* fingerprintForSet(send, keys)
        yield* client.execute(overwrite(keys.entryKey, withFingerprint(split?.entry ?? whole, fingerprint)))
      })
      yield* collecting([keys.entryKey], write, split?.manifest)
    })
  }
}

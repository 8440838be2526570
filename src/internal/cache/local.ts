/** The `local` option: an LRU tier of decoded values in the process, and the record of the writes that outdate them. */
import * as Effect from "effect/Effect"
import { type KeyRequest, nextSequence } from "./keyRequest.js"
import { Lru } from "./lru.js"

interface LocalEntry<A> {
  readonly value: A
  readonly until: number
  /** The sequence number of the call that read the value. */
  readonly sequence: number
  readonly tagKeys: ReadonlyArray<string>
}

/** A cache's local tier. It serves nothing from before this cache's write of a key, or its layer's of a tag. */
export class LocalTier<A> {
  private readonly entries: Lru<LocalEntry<A>>
  private readonly writes: LastWrites

  constructor(capacity: number, private readonly ttl: number, private readonly tagWrites: LastWrites) {
    this.entries = new Lru(capacity)
    this.writes = new LastWrites(capacity)
  }

  get(id: string, now: number): LocalEntry<A> | undefined {
    const entry = this.entries.get(id)
    if (entry === undefined || (now < entry.until && entry.sequence >= this.tagWrites.lastOfAny(entry.tagKeys))) {
      return entry
    }
    this.entries.delete(id)
    return undefined
  }

  /** The `ttl` counts from the start of the call, since another process may have written right after that. */
  put({ calledAt, id, sequence, tagKeys, value }: KeyRequest<unknown, A>, freshUntil: number): void {
    if (sequence < Math.max(this.writes.lastOf(id), this.entries.peek(id)?.sequence ?? 0)) return
    this.entries.set(id, { value, sequence, tagKeys, until: Math.min(calledAt + this.ttl, freshUntil) })
  }

  drop(id: string): void {
    this.entries.delete(id)
    this.writes.record(id)
  }
}

/** The sequence number of this process's last write to each key or tag. A value read before that is outdated. */
export class LastWrites {
  private readonly byName: Lru<number>
  /** The newest write that has been evicted from here. It stands for any name that is not listed. */
  private newestEvicted = 0

  constructor(capacity: number) {
    this.byName = new Lru(capacity)
  }

  record(name: string): void {
    this.newestEvicted = this.byName.set(name, nextSequence()) ?? this.newestEvicted
  }

  lastOf(name: string): number {
    return this.byName.peek(name) ?? this.newestEvicted
  }

  lastOfAny(names: ReadonlyArray<string>): number {
    let last = 0
    for (const name of names) last = Math.max(last, this.lastOf(name))
    return last
  }
}

/** Drops local values before a write, and again after it, since a read may complete in between. */
export const aroundWrite = <E>(forget: () => void, write: Effect.Effect<void, E>): Effect.Effect<void, E> =>
  Effect.ensuring(Effect.suspend(() => (forget(), write)), Effect.sync(forget))

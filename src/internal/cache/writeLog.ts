import * as Effect from "effect/Effect"
import { nextSequence } from "./keyRequest.js"
import { Lru } from "./lru.js"

/**
 * The sequence number of this process's last write to each key or tag. A value that was read before that is outdated.
 */
export class WriteLog {
  private readonly byName: Lru<number>
  /** The newest write that has been evicted from the log. It stands for any name that is not listed. */
  private floor = 0

  constructor(capacity: number) {
    this.byName = new Lru(capacity)
  }

  note(name: string): void {
    this.floor = this.byName.set(name, nextSequence()) ?? this.floor
  }

  lastOf(name: string): number {
    return this.byName.peek(name) ?? this.floor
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

import * as Effect from "effect/Effect"
import { nextSequence } from "./keyRequest.js"
import { Lru } from "./lru.js"

/** The `nextSequence` at which this process last wrote each key or tag, so that nothing from before that is served. */
export class WriteLog {
  private readonly byName: Lru<number>
  /** Stands for the writes that are no longer listed. */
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

/** Forgets before a write, and afterwards too, since a read may come back in between. */
export const aroundWrite = <E>(forget: () => void, write: Effect.Effect<void, E>): Effect.Effect<void, E> =>
  Effect.ensuring(Effect.suspend(() => (forget(), write)), Effect.sync(forget))

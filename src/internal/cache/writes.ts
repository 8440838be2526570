import * as Effect from "effect/Effect"
import { moment } from "./want.js"

/** Drops the oldest entries of a map that is over its capacity. */
export const trim = <V>(map: Map<string, V>, capacity: number, onDrop?: (value: V) => void): void => {
  if (map.size <= capacity) return
  // Finding the oldest steps over the places of those dropped before, so a large map drops some ahead.
  const keep = capacity - (capacity >> 10)
  for (const [id, value] of map) {
    if (map.size <= keep) return
    map.delete(id)
    onDrop?.(value)
  }
}

/** The `moment` at which this process last wrote each key or tag, so that nothing from before that is served. */
export class Writes {
  private readonly byName = new Map<string, number>()
  /** Stands for the writes that are no longer listed. */
  private floor = 0

  constructor(private readonly capacity: number) {}

  note(name: string): void {
    this.byName.delete(name)
    this.byName.set(name, moment())
    trim(this.byName, this.capacity, (at) => this.floor = at)
  }

  lastOf(name: string): number {
    return this.byName.get(name) ?? this.floor
  }

  lastOfAny(names: ReadonlyArray<string>): number {
    let last = 0
    for (const name of names) last = Math.max(last, this.lastOf(name))
    return last
  }
}

/** Forgets before a write, and afterwards too, since a read may come back in between. */
export const forgetting = <E>(forget: () => void, write: Effect.Effect<void, E>): Effect.Effect<void, E> =>
  Effect.ensuring(Effect.suspend(() => (forget(), write)), Effect.sync(forget))

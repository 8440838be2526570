import { moment, type Want } from "./want.js"

interface Held<A> {
  readonly value: A
  readonly until: number
  /** The `moment` of the call that read it. */
  readonly since: number
}

/** Drops the oldest entries of a map that is over its capacity. */
const trim = <V>(map: Map<string, V>, capacity: number, onDrop?: (value: V) => void): void => {
  if (map.size <= capacity) return
  // Finding the oldest steps over the places of those dropped before, so a large map drops some ahead.
  const keep = capacity - (capacity >> 10)
  for (const [id, value] of map) {
    if (map.size <= keep) return
    map.delete(id)
    onDrop?.(value)
  }
}

/** The tier of a cache inside the process. It drops the least recently used. */
export class Local<A> {
  private readonly held = new Map<string, Held<A>>()
  /** The `moment` of each key's last write, so that a read from before it cannot bring the old value back. */
  private readonly written = new Map<string, number>()
  /** Stands for the writes that are no longer listed. */
  private floor = 0

  constructor(private readonly capacity: number, private readonly ttl: number) {}

  get(id: string, now: number): Held<A> | undefined {
    const held = this.held.get(id)
    if (held === undefined) return undefined
    this.held.delete(id)
    if (now >= held.until) return undefined
    this.held.set(id, held)
    return held
  }

  /** Keeps an answer. Its time counts from the call, since another process may have written right after that. */
  put({ at, id, since, value }: Want<unknown, A>, freshUntil: number): void {
    if (since < Math.max(this.floor, this.written.get(id) ?? 0, this.held.get(id)?.since ?? 0)) return
    this.held.set(id, { value, since, until: Math.min(at + this.ttl, freshUntil) })
    trim(this.held, this.capacity)
  }

  drop(id: string): void {
    this.held.delete(id)
    this.written.delete(id)
    this.written.set(id, moment())
    trim(this.written, this.capacity, (at) => this.floor = at)
  }
}

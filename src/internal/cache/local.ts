import type { KeyRequest } from "./keyRequest.js"
import { Lru } from "./lru.js"
import { WriteLog } from "./writeLog.js"

interface Held<A> {
  readonly value: A
  readonly until: number
  /** The `nextSequence` of the call that read it. */
  readonly sequence: number
  readonly tags: ReadonlyArray<string>
}

/** The tier of a cache inside the process. It drops the least recently used. */
export class Local<A> {
  private readonly held: Lru<Held<A>>
  private readonly writes: WriteLog

  constructor(capacity: number, private readonly ttl: number, private readonly tagWrites: WriteLog) {
    this.held = new Lru(capacity)
    this.writes = new WriteLog(capacity)
  }

  get(id: string, now: number): Held<A> | undefined {
    const held = this.held.get(id)
    if (held === undefined || (now < held.until && held.sequence >= this.tagWrites.lastOfAny(held.tags))) return held
    this.held.delete(id)
    return undefined
  }

  /** Keeps an answer. Its time counts from the call, since another process may have written right after that. */
  put({ at, id, sequence, tags, value }: KeyRequest<unknown, A>, freshUntil: number): void {
    if (sequence < Math.max(this.writes.lastOf(id), this.held.peek(id)?.sequence ?? 0)) return
    this.held.set(id, { value, sequence, tags, until: Math.min(at + this.ttl, freshUntil) })
  }

  drop(id: string): void {
    this.held.delete(id)
    this.writes.note(id)
  }
}

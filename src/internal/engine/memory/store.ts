import type { Buffer } from "node:buffer"
import type { ByteString } from "../protocol/bytes.js"
import { itemSize } from "../protocol/limits.js"

/** An item in memory. */
export interface Stored {
  readonly value: Buffer
  readonly flags: number
  readonly cas: bigint
  /** Unix time in milliseconds, or infinity. */
  expiresAt: number
}

/** The bytes that an item counts for. */
export const sizeOf = (key: ByteString, item: Stored): number => itemSize(key.length, item.value.length, item.flags)

/** Items that expire, in a bounded space. */
export class Store {
  /** Least recently used first. */
  private readonly items = new Map<ByteString, Stored>()
  private lastCas = 0n
  private flushAt = Infinity
  private now = 0
  bytes = 0
  readonly counts: Record<"hits" | "misses" | "stores" | "evictions", number> = {
    hits: 0,
    misses: 0,
    stores: 0,
    evictions: 0
  }

  constructor(readonly maxBytes: number) {}

  /** Sets the time for the calls that follow. */
  advanceTo(now: number): void {
    this.now = now
    if (now < this.flushAt) return
    this.flushAt = Infinity
    this.items.clear()
    this.bytes = 0
  }

  /** Drops all items at that time. As on a server, this replaces a flush that is still to come. */
  flush(at: number): void {
    this.flushAt = at
    this.advanceTo(this.now)
  }

  /** The live item under a key. */
  peek(key: ByteString): Stored | undefined {
    const item = this.items.get(key)
    return item !== undefined && item.expiresAt <= this.now ? void this.remove(key) : item
  }

  /** As `peek`, and the item now counts as used. */
  find(key: ByteString): Stored | undefined {
    const item = this.peek(key)
    if (item === undefined) return undefined
    this.items.delete(key)
    this.items.set(key, item)
    return item
  }

  /** Stores an item under a new token. False if it could never fit. */
  put(key: ByteString, fields: Omit<Stored, "cas">): boolean {
    const item = { ...fields, cas: ++this.lastCas }
    const size = sizeOf(key, item)
    if (size > this.maxBytes) return false
    this.remove(key)
    if (this.bytes + size > this.maxBytes) this.makeRoom(size)
    this.items.set(key, item)
    this.bytes += size
    return true
  }

  remove(key: ByteString): void {
    const item = this.items.get(key)
    if (item === undefined) return
    this.items.delete(key)
    this.bytes -= sizeOf(key, item)
  }

  live(): Array<[ByteString, Stored]> {
    return [...this.items].filter(([, item]) => item.expiresAt > this.now)
  }

  private makeRoom(size: number): void {
    // Finding the oldest key steps over the places of those evicted before, so a large store evicts some ahead.
    let ahead = this.items.size >> 10
    for (const oldest of this.items.keys()) {
      if (this.bytes + size <= this.maxBytes && ahead-- <= 0) return
      this.remove(oldest)
      this.counts.evictions++
    }
  }
}

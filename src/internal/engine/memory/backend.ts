/** The in-memory backend, which answers requests as memcached 1.6 does. */
import { Buffer } from "node:buffer"
import { type Backend, type Cursor, cursorOver, type Destination } from "../cluster/backend.js"
import type { Placement } from "../cluster/placement.js"
import { asBuffer, bytesOf, type ByteString } from "../protocol/bytes.js"
import { itemSize, LAST_UNIX_TIME, MAX_UINT64 } from "../protocol/limits.js"
import {
  EXISTS,
  type Fault,
  Hit,
  type ListedItem,
  MISSING,
  NON_NUMERIC,
  NOT_STORED,
  OK,
  type Reply
} from "../protocol/reply.js"
import type { Request } from "../protocol/request.js"
import { sizeOf, type Store, type StoredItem } from "./store.js"

const NAME = "memory"

/** Parses a counter as the server does with C's `strtoull`: white space, a sign and digits, up to more white space. */
const parseCounter = (value: Buffer): bigint | undefined => {
  const [, sign, digits] = /^[ \t-\r]*([+-]?)0*(\d{1,20})(?:[ \t-\r\0]|$)/.exec(value.toString("latin1")) ?? []
  if (digits === undefined || BigInt(digits) > MAX_UINT64) return undefined
  if (sign !== "-") return BigInt(digits)
  const wrapped = BigInt.asUintN(64, -BigInt(digits))
  return wrapped < 2n ** 63n ? wrapped : undefined
}

/** The settings that all in-memory servers of a layer share. */
export interface MemorySettings {
  readonly place: Placement
  readonly maxItemSize: number
  /** The fault of a server that is simulated as down, or `undefined` if it is up. */
  outage(server: string): Fault | undefined
}

class MemoryServer implements Destination {
  constructor(
    readonly name: string,
    private readonly store: Store,
    private readonly settings: MemorySettings,
    private readonly now: number
  ) {}

  submit(request: Request): void {
    request.server = this.name
    const outage = this.settings.outage(this.name)
    if (outage !== undefined) return request.settle(outage)
    request.markSent()
    const { key, op } = request
    const reply = this.answer(request, op === "ttl" || op === "stats" ? this.store.peek(key) : this.store.find(key))
    request.settle(request.quiet ? OK : reply)
  }

  list(prefix: ByteString): Cursor {
    const outage = this.settings.outage(this.name)
    if (outage !== undefined) return cursorOver([], outage)
    const items = this.store.live().filter(([key]) => key.length > prefix.length && key.startsWith(prefix))
      .map(([key, item]): ListedItem => ({ kind: "listed", key, expiresAt: item.expiresAt, size: sizeOf(key, item) }))
    return cursorOver([items], OK)
  }

  private answer(request: Request, item: StoredItem | undefined): Reply {
    switch (request.op) {
      case "get":
      case "gets":
      case "gat":
      case "ttl":
        return this.read(request, item)
      case "set":
        return this.write(request)
      case "add":
        return item === undefined ? this.write(request) : NOT_STORED
      case "replace":
        return item === undefined ? NOT_STORED : this.write(request)
      case "cas":
        return item === undefined ? MISSING : item.cas === request.operand ? this.write(request) : EXISTS
      case "append":
      case "prepend":
        return item === undefined ? NOT_STORED : this.extend(request, item)
      case "delete":
        this.store.remove(request.key)
        return item === undefined ? MISSING : OK
      case "touch":
        if (item === undefined) return MISSING
        item.expiresAt = this.expiryOf(request)
        return OK
      case "incr":
      case "decr":
        return item === undefined ? MISSING : this.count(request, item)
      case "flush":
        this.store.flush(this.expiryOf(request))
        return OK
      case "stats":
        return this.stats(request.key)
      default:
        return { kind: "text", text: NAME }
    }
  }

  private expiryOf({ ttl }: Request): number {
    // Expired for every caller, even one whose clock is behind.
    if (ttl === 0) return -Infinity
    // A test clock may be past the cap, which would then expire every item at once.
    const cap = ttl === Infinity || this.now >= LAST_UNIX_TIME * 1000 ? Infinity : LAST_UNIX_TIME * 1000
    return Math.min(this.now + ttl * 1000, cap)
  }

  private read(request: Request, item: StoredItem | undefined): Reply {
    this.store.counts[item === undefined ? "misses" : "hits"]++
    if (item === undefined) return MISSING
    if (request.op === "ttl") return { kind: "lifetime", seconds: Math.ceil((item.expiresAt - this.now) / 1000) }
    if (request.op === "gat") item.expiresAt = this.expiryOf(request)
    return new Hit(item.value, 0, item.value.length, item.flags, item.cas)
  }

  private write(request: Request): Reply {
    this.store.counts.stores++
    const value = asBuffer(new Uint8Array(bytesOf(request.value)))
    const fits = this.store.put(request.key, { value, flags: request.flags, expiresAt: this.expiryOf(request) })
    return fits ? OK : { kind: "error", reason: "out of memory: the item is larger than maxBytes" }
  }

  private extend({ key, op, size, value: part }: Request, item: StoredItem): Reply {
    if (itemSize(key.length, item.value.length + size, item.flags) > this.settings.maxItemSize) return NOT_STORED
    this.store.counts.stores++
    const value = Buffer.concat(op === "append" ? [item.value, bytesOf(part)] : [bytesOf(part), item.value])
    return this.store.put(key, { ...item, value }) ? OK : NOT_STORED
  }

  private count({ key, operand, op }: Request, item: StoredItem): Reply {
    const old = parseCounter(item.value)
    if (old === undefined) return NON_NUMERIC
    const value = op === "incr" ? BigInt.asUintN(64, old + operand) : old > operand ? old - operand : 0n
    // The server overwrites in place where it can, and pads a shorter number with spaces.
    this.store.put(key, { ...item, value: Buffer.from(String(value).padEnd(item.value.length)) })
    return { kind: "counter", value }
  }

  private stats(group: string): Reply {
    const { bytes, counts, maxBytes } = this.store
    const groups = new Map<string, object>([
      ["", {
        version: NAME,
        time: Math.floor(this.now / 1000),
        curr_items: this.store.live().length,
        bytes,
        limit_maxbytes: maxBytes,
        cmd_get: counts.hits + counts.misses,
        cmd_set: counts.stores,
        get_hits: counts.hits,
        get_misses: counts.misses,
        evictions: counts.evictions
      }],
      ["settings", {
        maxbytes: maxBytes,
        item_size_max: this.settings.maxItemSize,
        cas_enabled: "yes",
        evictions: "on"
      }],
      ...["items", "slabs", "sizes", "conns"].map((name) => [name, {}] as const)
    ])
    const stats = groups.get(group)
    return stats === undefined
      ? { kind: "error", reason: "no such group of statistics" }
      : { kind: "stats", stats: new Map(Object.entries(stats).map(([name, value]) => [name, String(value)])) }
  }
}

/** The names of `count` in-memory servers. */
export const memoryNames = (count: number): Array<string> =>
  count === 1 ? [NAME] : Array.from({ length: count }, (_, i) => `${NAME}-${i + 1}`)

/** A backend over the stores, keyed by server name, with its time fixed at `now`. */
export const memoryBackend = (
  stores: ReadonlyMap<string, Store>,
  settings: MemorySettings,
  now: number
): Backend => {
  const servers = Array.from(
    stores,
    ([name, store]) => (store.advanceTo(now), new MemoryServer(name, store, settings, now))
  )
  return { now: () => now, pick: (key) => servers[settings.place(key)]!, all: () => servers }
}

import { Buffer } from "node:buffer"
import { realNow, setImmediate, unixNow } from "../clock.js"
import type { ByteString } from "./bytes.js"
import { LAST_UNIX_TIME } from "./limits.js"
import { ABANDONED, type Fault, OK, type Reply } from "./reply.js"

/** The operations that store a value. */
export type StoreOp = "set" | "add" | "replace" | "append" | "prepend" | "cas"

/** Everything that can be asked of a server. */
export type Op =
  | StoreOp
  | ("get" | "gets" | "gat" | "delete" | "touch" | "ttl" | "incr" | "decr")
  | ("flush" | "version" | "stats" | "dump" | "config" | "login" | "barrier" | "noop")

/**
 * When a request is about to be written: at the end of the event loop's turn in which it was submitted, or at any other
 * time, as after a wait for the connection.
 */
export type WriteTime = "turnEnd" | "other"

/** Whoever waits for a request. */
export interface Receiver {
  receive(reply: Reply, request: Request): void
  /** True once nobody waits any more, so that an unwritten request can be dropped. `write` is set if it is about to be written. */
  abandoned(write?: WriteTime): boolean
  /** Told when the request is written. */
  onSent?(): void
}

/** A receiver for the library's own requests, which are never abandoned. */
export const receiver = (receive: Receiver["receive"]): Receiver => ({ receive, abandoned: () => false })

const NOBODY = receiver(() => {})
const THIRTY_DAYS = 30 * 24 * 60 * 60

/** The expiry that ends an item at once. */
export const EXPIRED: number = THIRTY_DAYS + 1

/** One checked operation on one key, for one server. */
export class Request {
  /** What to store; for a login, the password. */
  value: string | Uint8Array = ""
  /** The bytes in `value`, if that is a string. */
  private textSize = 0
  flags = 0
  /** Whole seconds from now: 0 is at once and infinity is never. */
  ttl = Infinity
  /** In real time, the end of an item that was given a date. A wait before the write must not move it. */
  until = Infinity
  /** A cas token, or a counter's step. */
  number = 0n
  /** Where a missing counter starts. */
  initial: bigint | undefined = undefined
  /** Asks for no reply. */
  quiet = false
  /** Whether it may go to a stand-in while its own server is down. */
  mayFailOver = true

  receiver: Receiver = NOBODY
  /** The request's place among those of its receiver. */
  index = 0
  /** The name of the server that it went to. */
  server = ""
  /** Ties a reply to the request; the transport gives it out. */
  id = 0
  /** When it was written, on the transport's clock. */
  writtenAt = 0
  /** A later read of the same key that is not written, and takes this one's reply. */
  sharer: Request | undefined = undefined
  sent = false
  settled = false

  /** @param key With its prefix. The group of a `stats`, the walk of a dump, and the user of a login. */
  constructor(readonly op: Op, readonly key: ByteString = "") {}

  /** The bytes in `value`. */
  get size(): number {
    return typeof this.value === "string" ? this.textSize : this.value.length
  }

  /**
   * `ttl` as the protocols spell it: 0 for never, seconds up to 30 days, and a Unix time beyond. "At once" is a time
   * in 1970, since -1 means 2106 to the binary protocol and is a syntax error to twemproxy.
   */
  get exptime(): number {
    if (this.ttl === Infinity) return 0
    const ttl = this.until === Infinity ? this.ttl : Math.min(this.ttl, Math.ceil((this.until - realNow()) / 1000))
    if (ttl <= 0) return EXPIRED
    return ttl <= THIRTY_DAYS ? ttl : Math.min(Math.ceil(unixNow() / 1000) + ttl, LAST_UNIX_TIME)
  }

  /** The delay of a flush as the protocols spell it. Here 0 means at once. */
  get delay(): number {
    return this.ttl === 0 ? 0 : this.exptime
  }

  carrying(value: string | Uint8Array): this {
    this.value = value
    if (typeof value === "string") this.textSize = Buffer.byteLength(value)
    return this
  }

  expiringAs({ ttl, until }: Request): this {
    this.ttl = ttl
    this.until = until
    return this
  }

  to(receiver: Receiver): this {
    this.receiver = receiver
    return this
  }

  markSent(): void {
    this.sent = true
    this.receiver.onSent?.()
  }

  /** Hands over the outcome. Only the first one counts. */
  settle(reply: Reply): void {
    if (this.settled) return
    this.settled = true
    this.receiver.receive(reply, this)
    this.sharer?.settle(reply)
  }

  /** Lets a quiet request succeed before it is written. Its caller moves on now, and may reuse its array. */
  acceptEarly(): void {
    if (typeof this.value !== "string") this.value = new Uint8Array(this.value)
    this.markSent()
    this.settle(OK)
    this.to(NOBODY)
  }

  /** Fails on the next turn of the event loop. At once would let a caller that retries in a loop starve all I/O. */
  turnAway(server: string, reason: Fault): void {
    this.server = server
    setImmediate(() => this.settle(reason))
  }

  /** Whether its caller has gone. A `noreply` command is settled early, with the promise that it goes out. */
  abandoned(write?: WriteTime): boolean {
    return !this.settled && this.receiver.abandoned(write)
  }

  /** Asked just before writing. A request whose caller has gone is settled here, and must not be sent. */
  stillWanted(write: WriteTime = "other"): boolean {
    if (!this.abandoned(write)) return true
    this.settle(ABANDONED)
    return false
  }

  /** Forgets the caller and the value of a request that is written, if that caller has gone. Its reply is still due. */
  letGo(): void {
    this.sharer?.letGo()
    if (!this.abandoned()) return
    const { receiver } = this
    this.to(NOBODY).carrying("")
    receiver.receive(ABANDONED, this)
  }

  /** Whether the reply is one that a server can give to this request. Any other belongs to someone else. */
  admits({ kind }: Reply): boolean {
    if (kind === "refusal") return true
    switch (this.op) {
      case "get":
      case "gets":
      case "gat":
        return kind === "hit" || kind === "missing"
      case "set":
      case "add":
      case "replace":
      case "append":
      case "prepend":
        return kind === "ok" || kind === "notStored"
      case "cas":
        return kind === "ok" || kind === "exists" || kind === "missing" || kind === "casIgnored"
      case "delete":
      case "touch":
        return kind === "ok" || kind === "missing"
      case "incr":
      case "decr":
        return kind === "counter" || kind === "missing" || kind === "nonNumeric" || kind === "notStored"
      case "version":
      case "config":
        return kind === "text"
      case "stats":
        return kind === "stats"
      case "ttl":
        return kind === "lifetime" || kind === "missing" || kind === "unsupported"
      case "noop":
        return kind === "ok" || kind === "unsupported"
      default:
        return kind === "ok"
    }
  }
}

/** The key of the library's own requests. Nothing is stored under it. */
export const PING_KEY = "effect-memcached:ping"

/** A harmless round trip. It is a `get` because every proxy forwards that. */
export const ping = (receive: Receiver["receive"] = () => {}): Request =>
  new Request("get", PING_KEY).to(receiver(receive))

/** The engine's unit of work: a validated operation, and the callback that receives its reply. */
import { Buffer } from "node:buffer"
import { realNow, setImmediate, unixNow } from "../clock.js"
import type { ByteString } from "./bytes.js"
import { LAST_UNIX_TIME } from "./limits.js"
import { CANCELLED, type Fault, OK, type Reply } from "./reply.js"

/** The operations that store a value. */
export type StoreOp = "set" | "add" | "replace" | "append" | "prepend" | "cas"

/** Every operation that the engine can send to a server. */
export type Op =
  | StoreOp
  | ("get" | "gets" | "gat" | "delete" | "touch" | "ttl" | "incr" | "decr")
  | ("flush" | "version" | "stats" | "dump" | "config" | "login" | "barrier" | "noop")

/**
 * When a request is being written: at the end of the event-loop iteration that submitted it, or at any other time, such
 * as after waiting for the connection.
 */
export type WriteTime = "iterationEnd" | "other"

/** The callbacks of whoever waits for a request. */
export interface Receiver {
  receive(reply: Reply, request: Request): void
  /** True once no caller waits, so an unwritten request can be dropped. `write` is set just before a write. */
  abandoned(write?: WriteTime): boolean
  /** Called when the request is written. */
  onSent?(): void
}

/** A receiver that never abandons its request, for the library's own requests. */
export const receiver = (receive: Receiver["receive"]): Receiver => ({ receive, abandoned: () => false })

const NO_RECEIVER = receiver(() => {})
const THIRTY_DAYS = 30 * 24 * 60 * 60

/** The `exptime` that expires an item at once. */
export const EXPIRED: number = THIRTY_DAYS + 1

/** One validated operation on one key, for one server. */
export class Request {
  /** The value to store, or a login's password. */
  value: string | Uint8Array = ""
  /** The byte length of `value`, if that is a string. */
  private textSize = 0
  flags = 0
  /** Whole seconds from now: 0 expires at once, and infinity never. */
  ttl = Infinity
  /** For an `expiresAt` option, the expiry on the `realNow` clock, so that a delayed write does not extend it. */
  realExpiresAt = Infinity
  /** A cas token, or a counter's delta. */
  operand = 0n
  /** The initial value of a missing counter. */
  initial: bigint | undefined = undefined
  /** Whether this is a `noreply` request. */
  quiet = false
  /** Whether the request may go to a failover server while its own server is down. */
  mayFailOver = true

  receiver: Receiver = NO_RECEIVER
  /** The request's position among the requests of its receiver. */
  index = 0
  /** The name of the server that the request was routed to. */
  server = ""
  /** Matches a reply to the request. The transport assigns it. */
  id = 0
  /** When the request was written, on the transport's clock. */
  writtenAt = 0
  /** A later read of the same key, which is not written and gets this request's reply. */
  nextReader: Request | undefined = undefined
  sent = false
  settled = false

  /** @param key Includes the prefix. For `stats` it is the group, for `dump` the crawl mode, for `login` the user. */
  constructor(readonly op: Op, readonly key: ByteString = "") {}

  /** The byte length of `value`. */
  get size(): number {
    return typeof this.value === "string" ? this.textSize : this.value.length
  }

  /**
   * `ttl` as the protocols encode it: 0 for never, seconds up to 30 days, and a Unix time beyond that. "At once" is a
   * time in 1970, because -1 means 2106 in the binary protocol and is a syntax error to twemproxy.
   */
  get exptime(): number {
    if (this.ttl === Infinity) return 0
    const ttl = this.realExpiresAt === Infinity
      ? this.ttl
      : Math.min(this.ttl, Math.ceil((this.realExpiresAt - realNow()) / 1000))
    if (ttl <= 0) return EXPIRED
    return ttl <= THIRTY_DAYS ? ttl : Math.min(Math.ceil(unixNow() / 1000) + ttl, LAST_UNIX_TIME)
  }

  /** A flush's delay as the protocols encode it. Here 0 means at once. */
  get delay(): number {
    return this.ttl === 0 ? 0 : this.exptime
  }

  withValue(value: string | Uint8Array): this {
    this.value = value
    if (typeof value === "string") this.textSize = Buffer.byteLength(value)
    return this
  }

  withExpiryOf({ ttl, realExpiresAt }: Request): this {
    this.ttl = ttl
    this.realExpiresAt = realExpiresAt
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

  /** Delivers the reply. Only the first call has an effect. */
  settle(reply: Reply): void {
    if (this.settled) return
    this.settled = true
    this.receiver.receive(reply, this)
    this.nextReader?.settle(reply)
  }

  /** Lets a quiet request succeed before it is written. Copies the value, as the caller may now reuse its array. */
  settleEarly(): void {
    if (typeof this.value !== "string") this.value = new Uint8Array(this.value)
    this.markSent()
    this.settle(OK)
    this.to(NO_RECEIVER)
  }

  /** Fails on the next event-loop iteration. Failing synchronously would let a retry loop starve all I/O. */
  failAsync(server: string, reason: Fault): void {
    this.server = server
    setImmediate(() => this.settle(reason))
  }

  /** Whether the caller has stopped waiting. Never true after `settleEarly`, which promises to send the request. */
  abandoned(write?: WriteTime): boolean {
    return !this.settled && this.receiver.abandoned(write)
  }

  /** Call this just before writing. If the request is abandoned, settles it and returns false. */
  shouldSend(write: WriteTime = "other"): boolean {
    if (!this.abandoned(write)) return true
    this.settle(CANCELLED)
    return false
  }

  /** Frees the receiver and the value of a written request that is abandoned. The server's reply is still expected. */
  releaseIfAbandoned(): void {
    this.nextReader?.releaseIfAbandoned()
    if (!this.abandoned()) return
    const { receiver } = this
    this.to(NO_RECEIVER).withValue("")
    receiver.receive(CANCELLED, this)
  }

  /** Whether a server can answer this operation with that reply. Any other reply belongs to a different request. */
  isValidReply({ kind }: Reply): boolean {
    if (kind === "error") return true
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

/** The key of the library's own requests. No item is ever stored under it. */
export const PING_KEY = "effect-memcached:ping"

/** A round trip without side effects. It is a `get` because every proxy forwards that. */
export const ping = (receive: Receiver["receive"] = () => {}): Request =>
  new Request("get", PING_KEY).to(receiver(receive))

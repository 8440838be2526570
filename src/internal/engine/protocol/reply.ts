import type { Buffer } from "node:buffer"
import { type ByteString, textOf } from "./bytes.js"

/** What became of a request, in the same terms for every protocol. */
export type Reply = Status | Hit | Counter | Lifetime | Text | Stats | Listed | Refusal | Fault

/** An answer that carries nothing more. `casIgnored`: a server without tokens took a cas for an add. */
export interface Status {
  readonly kind: "ok" | "missing" | "exists" | "notStored" | "nonNumeric" | "casIgnored" | "unsupported"
}

/** An item. Its value is `data[start..end)`, which is only lent: the receiver copies or decodes it at once. */
export class Hit {
  readonly kind = "hit"
  private textStart = -1
  private decoded: string | undefined = undefined

  constructor(
    readonly data: Buffer,
    readonly start: number,
    readonly end: number,
    readonly flags: number,
    readonly cas: bigint
  ) {}

  /** The value's text from that place on, or `undefined` if it is not UTF-8. Those who share a read decode it once. */
  text(start: number = this.start): string | undefined {
    if (start !== this.textStart) this.decoded = textOf(this.data, this.textStart = start, this.end)
    return this.decoded
  }
}

/** A counter's new value. */
export interface Counter {
  readonly kind: "counter"
  readonly value: bigint
}

/** How long an item has left. */
export interface Lifetime {
  readonly kind: "lifetime"
  /** Whole seconds, or infinity. */
  readonly seconds: number
}

/** A version, or a cluster's configuration. */
export interface Text {
  readonly kind: "text"
  readonly text: string
}

/** A group of statistics. */
export interface Stats {
  readonly kind: "stats"
  readonly stats: ReadonlyMap<string, string>
}

/** One item of a dump. Any number of these come before the dump's own reply. */
export interface Listed {
  readonly kind: "listed"
  readonly key: ByteString
  /** Unix time in milliseconds, or infinity. */
  readonly expiresAt: number
  readonly size: number
}

/** The server's own error. */
export interface Refusal {
  readonly kind: "refusal"
  readonly reason: string
  /** Whether the server may have deleted the item that a `cas` was to replace. */
  readonly mayHaveDeleted?: boolean
}

/** No answer came, or none that can be trusted. `unusable` is a connection fault that waiting will not mend. */
export interface Fault {
  readonly kind: "fault"
  readonly cause: "connection" | "unusable" | "timeout" | "auth" | "protocol"
  readonly reason: string
}

/** Done as asked. */
export const OK: Status = { kind: "ok" }
/** No such item. */
export const MISSING: Status = { kind: "missing" }
/** The token is stale. */
export const EXISTS: Status = { kind: "exists" }
/** The store's condition did not hold. */
export const NOT_STORED: Status = { kind: "notStored" }
/** The item is no counter. */
export const NON_NUMERIC: Status = { kind: "nonNumeric" }
/** The server has no meta commands. */
export const UNSUPPORTED: Status = { kind: "unsupported" }

/** Whether a server says this of one item or of itself, having stored nothing. Any other refusal may be a proxy's. */
export const isServersOwn = ({ reason }: Refusal): boolean => /too large|out of memory/i.test(reason)

/** Builds a `Fault`. */
export const fault = (cause: Fault["cause"], reason: string): Fault => ({ kind: "fault", cause, reason })

/** What commands get once their layer is gone. */
export const CLOSED: Fault = fault("unusable", "the layer's scope is closed")

/** What a request gets whose caller has gone. */
export const ABANDONED: Fault = fault("connection", "its caller was interrupted")

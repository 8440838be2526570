/** The replies to a request, in a form that all protocols and the in-memory backend share. */
import type { Buffer } from "node:buffer"
import { type ByteString, textOf } from "./bytes.js"

/** A server's answer to a request, or the `Fault` that prevented one. */
export type Reply = Status | Hit | Counter | Lifetime | Text | Stats | ListedItem | ErrorReply | Fault

/** A reply without data. `casIgnored` means that a server with cas disabled treated a `cas` as an `add`. */
export interface Status {
  readonly kind: "ok" | "missing" | "exists" | "notStored" | "nonNumeric" | "casIgnored" | "unsupported"
}

/** An item that was found. Zero-copy: the receiver must copy or decode `data[start..end)` before it returns. */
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

  /** Decodes the value from `start`, or returns `undefined` if it is not UTF-8. Memoized for shared reads. */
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

/** An item's remaining time to live. */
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

/** One item of a key dump. Any number of these precede the dump's final reply. */
export interface ListedItem {
  readonly kind: "listed"
  readonly key: ByteString
  /** Unix time in milliseconds, or infinity. */
  readonly expiresAt: number
  readonly size: number
}

/** An error that the server sent. */
export interface ErrorReply {
  readonly kind: "error"
  readonly reason: string
  /** Whether the server may have deleted the item that a `cas` was to replace. */
  readonly mayHaveDeleted?: boolean
}

/** No trustworthy reply arrived. `unusable` is a permanent connection fault, such as a misconfiguration. */
export interface Fault {
  readonly kind: "fault"
  readonly cause: "connection" | "unusable" | "timeout" | "auth" | "protocol"
  readonly reason: string
}

/** The request succeeded. */
export const OK: Status = { kind: "ok" }
/** No such item. */
export const MISSING: Status = { kind: "missing" }
/** The cas token is out of date. */
export const EXISTS: Status = { kind: "exists" }
/** The store's condition did not hold. */
export const NOT_STORED: Status = { kind: "notStored" }
/** The item's value is not a counter. */
export const NON_NUMERIC: Status = { kind: "nonNumeric" }
/** The server does not support meta commands. */
export const UNSUPPORTED: Status = { kind: "unsupported" }

/** Whether the error comes from memcached itself and means that nothing was stored. Others may come from a proxy. */
export const isStorageError = ({ reason }: ErrorReply): boolean => /too large|out of memory/i.test(reason)

/** Builds a `Fault`. */
export const fault = (cause: Fault["cause"], reason: string): Fault => ({ kind: "fault", cause, reason })

/** The fault of every request after its layer has closed. */
export const CLOSED: Fault = fault("unusable", "the layer's scope is closed")

/** The fault of a request whose caller no longer waits. */
export const CANCELLED: Fault = fault("connection", "its caller was interrupted")

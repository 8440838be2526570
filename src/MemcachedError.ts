/**
 * The ways in which an operation fails. Each error is a Schema class, and survives encoding as JSON. Its `message`
 * says what happened and what to do, and never holds a value or a password.
 */
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import { likelyWriter } from "./internal/codec/flags.js"
import { hintFor } from "./internal/command/hints.js"
import { brand } from "./internal/effect/brand.js"
import { showMessages, union } from "./internal/effect/schemas.js"
import type { SchemaOf } from "./internal/effect/types.js"
import { MAX_KEY } from "./internal/engine/protocol/limits.js"
import { quote } from "./internal/input/quote.js"

const optionalText = Schema.optional(Schema.String)

/**
 * `operation` is the command's tag. `sent` is false only if the server cannot have received any of it. A write to
 * several servers counts as sent if any got its part, and `elsewhere` then says that the one named did not.
 */
const deliveryFields = {
  server: Schema.String,
  sent: Schema.Boolean,
  elsewhere: Schema.optional(Schema.Boolean),
  reason: optionalText,
  operation: optionalText,
  key: optionalText
}

const subject = (error: { operation?: string | undefined; key?: string | undefined }): string =>
  `${error.operation ?? "A command"}${error.key === undefined ? "" : ` of ${quote(error.key)}`}`

const describeDelivery = ({ elsewhere, sent }: { sent: boolean; elsewhere?: boolean | undefined }): string =>
  elsewhere
    ? "It was not sent there, but other servers got their part."
    : sent
    ? "It was sent, and may have taken effect."
    : "It was not sent."

/** The condition of an `add`, `replace`, `append` or `prepend` did not hold. */
export class NotStored extends Schema.TaggedError<NotStored>()("NotStored", {
  key: Schema.String,
  operation: optionalText
}) {
  override get message(): string {
    const why = this.operation === "Append" || this.operation === "Prepend"
      ? "the key holds no item, or the item would outgrow the size limit. Create a missing item with add"
      : `the key ${this.operation === "Add" ? "already holds an" : "holds no"} item. Use set to store regardless`
    return `${subject(this)} stored nothing: ${why}.`
  }
}

/** A compare-and-swap conflict: the item changed after its token was read. With `attempts`, a `modify` gave up. */
export class Exists extends Schema.TaggedError<Exists>()("Exists", {
  key: Schema.String,
  attempts: Schema.optional(Schema.Number)
}) {
  override get message(): string {
    if (this.attempts !== undefined) {
      return `The item ${
        quote(this.key)
      } was not updated in ${this.attempts} attempts: other clients wrote it first each `
        + "time, or the server runs with -C. Try again later, or spread the writes over more keys."
    }
    return `The item ${quote(this.key)} changed after its token was read. Read it again with gets, and retry.`
  }
}

/** A `cas`, `increment` or `decrement` found no item. */
export class NotFound extends Schema.TaggedError<NotFound>()("NotFound", { key: Schema.String }) {
  override get message(): string {
    return `There is no item ${quote(this.key)}. Create it with add, or give a counter an initial value.`
  }
}

/** An `increment` or `decrement` found an item that is not a counter. */
export class NonNumeric extends Schema.TaggedError<NonNumeric>()("NonNumeric", { key: Schema.String }) {
  override get message(): string {
    return `The item ${quote(this.key)} is not a counter. Set it to an unsigned 64-bit number in decimal first.`
  }
}

/** The server answered with an error of its own, such as being out of memory. */
export class ServerError extends Schema.TaggedError<ServerError>()("ServerError", {
  server: Schema.String,
  reason: Schema.String,
  operation: optionalText,
  key: optionalText
}) {
  override get message(): string {
    const hint = hintFor.server(`${this.operation}: ${this.reason}`)
    return `${subject(this)} was refused by ${this.server}: ${this.reason}. ${hint}`
  }
}

/** A key takes more than 250 bytes of UTF-8. `size` includes the prefix. */
export class KeyTooLong extends Schema.TaggedError<KeyTooLong>()("KeyTooLong", {
  key: Schema.String,
  size: Schema.Number
}) {
  override get message(): string {
    return `The key ${quote(this.key)} takes ${this.size} bytes with any prefix, over the limit of ${MAX_KEY}. `
      + "Shorten it, or pass it through Key.escape."
  }
}

/** A key is empty, is not a string, or holds a space, a control character or a lone surrogate. */
export class InvalidKey extends Schema.TaggedError<InvalidKey>()("InvalidKey", {
  key: Schema.String,
  reason: Schema.String
}) {
  override get message(): string {
    const hint = this.reason.endsWith("not a string") ? "" : " Key.escape makes a valid key of any text."
    return `The key ${quote(this.key)} ${this.reason}.${hint}`
  }
}

/** An argument or an option is not one that the operation or layer takes. */
export class InvalidArgument extends Schema.TaggedError<InvalidArgument>()("InvalidArgument", {
  argument: Schema.String,
  reason: Schema.String,
  key: optionalText
}) {
  override get message(): string {
    return `Invalid ${this.argument}${this.key === undefined ? "" : ` for ${quote(this.key)}`}: ${this.reason}.`
  }
}

/** A value cannot fit `maxItemSize`. `limit` is the largest that can, under this key and these flags. */
export class ValueTooLarge extends Schema.TaggedError<ValueTooLarge>()("ValueTooLarge", {
  key: Schema.String,
  size: Schema.Number,
  limit: Schema.Number
}) {
  override get message(): string {
    return `The value for ${quote(this.key)} takes ${this.size} bytes, over the limit of ${this.limit}. `
      + "Compress or split it, or raise both maxItemSize and the server's -I."
  }
}

/** A request does not fit one UDP datagram. */
export class WriteFailure extends Schema.TaggedError<WriteFailure>()("WriteFailure", {
  key: Schema.String,
  size: Schema.Number,
  limit: Schema.Number
}) {
  override get message(): string {
    return `The request for ${quote(this.key)} takes ${this.size} bytes, over the UDP limit of ${this.limit}. `
      + "Store a smaller value, or use a TCP layer."
  }
}

/** The layer's protocol has no such command. With a `reason`, it is the server that lacks it. */
export class Unsupported extends Schema.TaggedError<Unsupported>()("Unsupported", {
  operation: Schema.String,
  protocol: Schema.String,
  reason: optionalText
}) {
  override get message(): string {
    if (this.reason !== undefined) {
      return `${this.operation} is not available: ${this.reason}. `
        + "Use memcached 1.6 or later, and no proxy that lacks the command, such as twemproxy."
    }
    return `${this.operation} is not available over ${this.protocol}. Use MemcachedAscii or MemcachedMeta.`
  }
}

/**
 * The server is unreachable, the connection broke, or its circuit breaker is open. `sent` tells whether the command may
 * have run. `permanent` means that retrying is futile: the scope is closed, the certificate was rejected, or the server
 * is too old for the layer.
 */
export class ConnectionError extends Schema.TaggedError<ConnectionError>()("ConnectionError", {
  ...deliveryFields,
  permanent: Schema.optional(Schema.Boolean)
}) {
  override get message(): string {
    return `${subject(this)} could not reach ${this.server}: ${this.reason ?? "the connection failed"}. `
      + `${describeDelivery(this)} ${hintFor.connection(this.reason)}`.trimEnd()
  }
}

/** The layer's `timeout` or `deadline` passed. `sent` tells whether the command may have run. */
export class TimedOut extends Schema.TaggedError<TimedOut>()("TimedOut", deliveryFields) {
  override get message(): string {
    return `${subject(this)} timed out on ${this.server}: ${this.reason ?? "no answer"}. ${describeDelivery(this)} `
      + hintFor.timeout(this.reason)
  }
}

/** Authentication failed: the credentials are wrong or missing. */
export class AuthError extends Schema.TaggedError<AuthError>()("AuthError", {
  server: Schema.String,
  reason: Schema.String
}) {
  override get message(): string {
    return `Not logged in to ${this.server}: ${this.reason}. ${hintFor.auth(this.reason)}`
  }
}

/** The server sent a malformed reply, so its connection was dropped. */
export class ProtocolError extends Schema.TaggedError<ProtocolError>()("ProtocolError", {
  server: Schema.String,
  reason: Schema.String
}) {
  override get message(): string {
    return `Dropped the connection to ${this.server}: ${this.reason}. ${hintFor.protocol(this.reason)}`.trimEnd()
  }
}

/** The stored bytes are not what was asked for: not UTF-8, or not in the codec's format. */
export class DecodeError extends Schema.TaggedError<DecodeError>()("DecodeError", {
  key: Schema.String,
  flags: Schema.Number,
  reason: Schema.String
}) {
  override get message(): string {
    const writer = likelyWriter(this.flags)
    return `The item ${quote(this.key)} with flags ${this.flags} does not decode: ${this.reason}. `
      + (writer === undefined
        ? "Read it with gets, or with the codec that wrote it."
        : `Its flags are those of ${writer}.`)
  }
}

/** Any error of this library, except a lock's `LockLost`. */
export type MemcachedError =
  | (NotStored | Exists | NotFound | NonNumeric)
  | (KeyTooLong | InvalidKey | InvalidArgument | ValueTooLarge | WriteFailure | Unsupported)
  | (RemoteError | DecodeError)

const CLASSES = [
  ...[NotStored, Exists, NotFound, NonNumeric, ServerError, KeyTooLong, InvalidKey, InvalidArgument, ValueTooLarge],
  ...[WriteFailure, Unsupported, ConnectionError, TimedOut, AuthError, ProtocolError, DecodeError]
]
showMessages(CLASSES)
for (const Class of CLASSES) brand(Class, Class.identifier)

/** The Schema of any error of this library, except a lock's `LockLost`. */
export const MemcachedError: SchemaOf<MemcachedError, { readonly _tag: MemcachedError["_tag"] }> = union(
  ...CLASSES
) as never

/** How any command that goes to a server can fail. */
export type RemoteError = ServerError | ConnectionError | TimedOut | AuthError | ProtocolError

/** How any command that names a key can fail. */
export type KeyedError = InvalidKey | KeyTooLong | InvalidArgument | RemoteError

/** How any command that carries a value can fail. */
export type StoreError = ValueTooLarge | WriteFailure | KeyedError

/** The idempotent commands: they leave the same item whether they run once or twice. */
const IDEMPOTENT: ReadonlySet<string | undefined> = new Set([
  ...["Get", "GetBytes", "Gets", "GetMany", "GetsMany", "TimeToLive", "Version", "Stats", "Keys"],
  ...["Set", "SetMany", "Replace", "Delete", "DeleteMany", "Touch", "GetAndTouch"]
])

/**
 * Whether a retry is safe and may succeed: the error is transient, and the command is idempotent or was never sent.
 * `Effect.retry({ while: isRetryable })` never doubles an append or an increment.
 */
export const isRetryable = (error: unknown): boolean => {
  if (!Predicate.isTagged(error, "TimedOut") && !Predicate.isTagged(error, "ConnectionError")) return false
  const { operation, permanent, sent } = error as ConnectionError
  return !permanent && (sent === false || IDEMPOTENT.has(operation))
}

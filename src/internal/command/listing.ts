/** Implements the `Keys` command, as a stream over each server's key listing. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { KeyInfo } from "../../Item.js"
import { type RemoteError, Unsupported } from "../../MemcachedError.js"
import { type Continuation, withContinuation } from "../effect/continuation.js"
import { paged } from "../effect/core.js"
import type { Backend, Cursor, Destination } from "../engine/cluster/backend.js"
import { type ByteString, fromByteString } from "../engine/protocol/bytes.js"
import type { ListedItem } from "../engine/protocol/reply.js"
import { remoteErrorOf } from "./failure.js"
import type { Outcome } from "./result.js"

const infoOf = ({ expiresAt, key, size }: ListedItem, prefix: ByteString): KeyInfo => ({
  key: fromByteString(key.slice(prefix.length)),
  expiresAt: expiresAt === Infinity ? Option.none() : Option.some(new Date(expiresAt)),
  size
})

const keysOn = (server: Destination, prefix: ByteString): Stream.Stream<KeyInfo, RemoteError> => {
  const pull = (continuation: Continuation<Array<KeyInfo> | undefined, RemoteError>, cursor: Cursor): void =>
    cursor.next((page) =>
      continuation.finish(
        Array.isArray(page)
          ? Effect.succeed(page.map((item) => infoOf(item, prefix)))
          : page.kind === "ok"
          ? Effect.succeed(undefined)
          : Effect.fail(remoteErrorOf(page, { _tag: "Keys" }, { server: server.name, sent: cursor.sent }))
      )
    )
  const open = Effect.acquireRelease(
    Effect.sync(() => server.list(prefix)),
    (cursor) => Effect.sync(() => cursor.stop())
  )
  return paged(open, (cursor) => withContinuation(pull, cursor))
}

/** The outcome of a `Keys` command: a stream that lists one server after another. */
export const listing = (backend: Backend, prefix: ByteString): Outcome =>
  backend.unlistable === undefined
    ? Exit.succeed(Stream.flatMap(Stream.fromIterable(backend.all()), (server) => keysOn(server, prefix)))
    : Exit.fail(new Unsupported({ operation: "Keys", protocol: backend.unlistable }))

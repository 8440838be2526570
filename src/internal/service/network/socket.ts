/** Reads a user-supplied `@effect/platform` socket on Effect 3. That package is optional, so it is not imported. */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Scope from "effect/Scope"
import type { Socket } from "../../effect/types.js"

/** The callbacks of `readSocket`. */
export interface SocketHandlers {
  onOpen(write: (bytes: Uint8Array) => Effect.Effect<void, unknown>, close: Effect.Effect<void, unknown>): void
  onData(chunk: Uint8Array): void
}

const CLOSE_EVENT = Symbol.for("@effect/platform/Socket/CloseEvent")

/** Opens the socket, and reads until it closes. */
export const readSocket = (socket: Socket, handlers: SocketHandlers): Effect.Effect<void, unknown, Scope.Scope> =>
  Effect.flatMap(socket.writer, (write) => {
    const close = Effect.suspend(() => write({ [CLOSE_EVENT]: CLOSE_EVENT, code: 1000 } as never))
    return socket.run((chunk) => handlers.onData(chunk), { onOpen: Effect.sync(() => handlers.onOpen(write, close)) })
  })

/** Unwraps the underlying cause of a `SocketError`. */
export const causeOf = (error: unknown): unknown =>
  Predicate.isTagged(error, "SocketError") && "cause" in error ? error.cause : error

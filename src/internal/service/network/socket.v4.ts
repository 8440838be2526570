/** Reads a user-supplied socket on Effect 4. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as EffectSocket from "effect/socket/Socket"
import { catchAll } from "../../effect/core.js"
import type { Socket } from "../../effect/types.js"

/** The callbacks of `readSocket`. */
export interface SocketHandlers {
  onOpen(write: (bytes: Uint8Array) => Effect.Effect<void, unknown>, close: Effect.Effect<void, unknown>): void
  onData(chunk: Uint8Array): void
}

/** Opens the socket, and reads until it closes. */
export const readSocket = (socket: Socket, handlers: SocketHandlers): Effect.Effect<void, unknown, Scope.Scope> =>
  Effect.gen(function*() {
    const pull = yield* EffectSocket.readerBytes(socket)
    const writer = yield* socket.writer
    handlers.onOpen((bytes) => writer.write(bytes), Effect.suspend(() => writer.write(new EffectSocket.CloseEvent())))
    yield* catchAll(
      Effect.forever(Effect.map(pull, (chunks) => chunks.forEach((chunk) => handlers.onData(chunk))), {
        disableYield: true
      }),
      (error) => error.reason._tag === "SocketCloseError" ? Effect.void : Effect.fail(error)
    )
  })

/** Unwraps the underlying cause of a `SocketError`. */
export const causeOf = (error: unknown): unknown => EffectSocket.isSocketError(error) ? error.cause ?? error : error

/** Implements the `socket` option: adapts a user-supplied Effect socket to the engine's callback-based transport. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { SocketFactory } from "../../../MemcachedOptions.js"
import type { Run, Task } from "../../effect/fibers.js"
import { setImmediate } from "../../engine/clock.js"
import { asBuffer } from "../../engine/protocol/bytes.js"
import { fault } from "../../engine/protocol/reply.js"
import { type Address, targetOf } from "../../engine/transport/address.js"
import { socketFault } from "../../engine/transport/nodeWire.js"
import { TlsWriteQueue } from "../../engine/transport/tlsWriteQueue.js"
import { type Dial, HUNG_UP } from "../../engine/transport/wire.js"
import { causeOf, readSocket } from "./socket.js"

/** Connects through the user's socket, which is read in a fiber of its own. */
export const socketWire = (address: Address, open: SocketFactory, run: Run): Dial => (events) => {
  let link: { write(bytes: Uint8Array): Effect.Effect<void, unknown>; close: Effect.Effect<void, unknown> } | undefined
  let writer: Task | undefined
  let destroyed = false

  const reporting = (effect: Effect.Effect<void, unknown>): Effect.Effect<void> =>
    Effect.matchCause(effect, {
      onSuccess: () => {},
      onFailure: (cause) => events.abort(socketFault(causeOf(Cause.squash(cause))))
    })

  // A transport must not emit events synchronously from a call to it, and a fiber may start at once.
  const later = Effect.promise(() => Promise.resolve())

  const reader = run(reporting(Effect.scoped(Effect.gen(function*() {
    yield* later
    const made = open(targetOf(address))
    yield* readSocket(Effect.isEffect(made) ? yield* made : made, {
      onOpen(write, close) {
        link = { write, close }
        events.onOpen()
      },
      onData: (chunk) => events.onData(asBuffer(chunk), chunk.length)
    })
    events.abort(fault("connection", HUNG_UP))
  }))))

  const writeQueue = new TlsWriteQueue((bytes, then) => {
    if (destroyed) return
    // Effect 4's socket does not wait for Node to accept a write, which usually takes one event-loop iteration.
    writer = run(reporting(Effect.map(Effect.flatMap(later, () => link!.write(bytes)), () => void setImmediate(then))))
  }, () => events.onDrain())

  return {
    get buffered() {
      return writeQueue.buffered
    },
    hasHiddenBuffers: true,
    released: reader.done,
    write: (bytes) => writeQueue.write(bytes),
    destroy() {
      destroyed = true
      writer?.interrupt()
      if (link === undefined) return reader.interrupt()
      // Releasing the socket would wait for a stalled server to read; a close event does not.
      const closer = run(link.close)
      void closer.done.then(() => reader.interrupt())
      void reader.done.then(() => closer.interrupt())
    }
  }
}

import * as Socket from "@effect/platform/Socket"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Runtime from "effect/Runtime"
import { Buffer } from "node:buffer"
import type { SocketFactory } from "../../MemcachedOptions.js"
import { asBuffer } from "../engine/protocol/bytes.js"
import { type Fault, fault } from "../engine/protocol/reply.js"
import { type Address, targetOf } from "../engine/transport/address.js"
import { socketFault } from "../engine/transport/nodeWire.js"
import { type Dial, HUNG_UP } from "../engine/transport/wire.js"

const faultOf = (exit: Exit.Exit<unknown, unknown>): Fault => {
  if (Exit.isSuccess(exit)) return fault("connection", HUNG_UP)
  const error = Cause.squash(exit.cause)
  return socketFault(error instanceof Socket.SocketGenericError ? error.cause : error)
}

/** Dials with the user's `@effect/platform` socket, which runs in a fiber of its own. */
export const platformWire =
  (address: Address, open: SocketFactory, runtime: Runtime.Runtime<never>): Dial => (events) => {
    const outbox: Array<Buffer> = []
    const wake = Effect.unsafeMakeLatch()
    const destroyed = Effect.unsafeMakeLatch()
    let buffered = 0
    let opened = false

    const run = Effect.gen(function*() {
      const made = open(targetOf(address))
      const socket = Effect.isEffect(made) ? yield* made : made
      const write = yield* socket.writer
      const reading = socket.run((chunk) => events.onData(asBuffer(chunk), chunk.length), {
        onOpen: Effect.sync(() => {
          opened = true
          events.onOpen()
        })
      })
      const writing = Effect.forever(Effect.gen(function*() {
        yield* wake.await
        wake.unsafeClose()
        const bytes = Buffer.concat(outbox.splice(0))
        yield* write(bytes)
        buffered -= bytes.length
        if (buffered === 0) events.onDrain()
      }))
      // Releasing the socket would wait for a stalled server to read; a close event does not.
      const closing = Effect.andThen(destroyed.await, write(new Socket.CloseEvent()))
      yield* Effect.raceFirst(Effect.raceFirst(reading, writing), closing)
    })

    const fiber = Runtime.runFork(runtime, Effect.interruptible(Effect.scoped(run)), { immediate: false })
    fiber.addObserver((exit) => events.abort(faultOf(exit)))
    return {
      get buffered() {
        return buffered
      },
      released: new Promise((resolve) => fiber.addObserver(() => resolve())),
      write(bytes) {
        outbox.push(bytes)
        buffered += bytes.length
        wake.unsafeOpen()
      },
      // A platform socket cannot stop reading.
      pause() {},
      destroy() {
        if (opened) destroyed.unsafeOpen()
        else Runtime.runFork(runtime, Fiber.interruptFork(fiber))
      }
    }
  }

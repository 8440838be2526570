/** The two sides of the interpreter: what it offers to the service, and what it needs from a layer. */
import type * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type * as Exit from "effect/Exit"
import type * as Stream from "effect/Stream"
import type { Command } from "../../Command.js"
import type { MemcachedError, RemoteError, Unsupported } from "../../MemcachedError.js"
import type { ByteString } from "../engine/protocol/bytes.js"
import type { Listed } from "../engine/protocol/reply.js"
import type { Request } from "../engine/protocol/request.js"
import type { Address } from "../engine/transport/address.js"

/** Runs one command. Inside the library results are untyped; `Operations` gives each command its types. */
export type Execute<R = never> = (command: Command) => Effect.Effect<unknown, MemcachedError, R>

/** Runs many commands. */
export type Batch<R = never> = (
  commands: ReadonlyArray<Command>
) => Effect.Effect<Array<Either.Either<unknown, MemcachedError>>, never, R>

/** The primitives from which a whole service derives. */
export interface Interpreter<R = never> {
  readonly execute: Execute<R>
  readonly batch: Batch<R>
}

/** The items of a server, as they are found. */
export type Listing = Stream.Stream<Listed, RemoteError>

/** A server, or what stands for one. */
export interface Destination {
  readonly name: string
  readonly address?: Address
  /** Takes a request, and settles it now or later. */
  submit(request: Request): void
}

/** Where a layer's requests go. */
export interface Backend {
  /** Unix time in milliseconds. */
  now(): number
  pick(key: ByteString): Destination
  all(): ReadonlyArray<Destination>
  list(): Exit.Exit<Listing, Unsupported>
  /** Throws the typed error for a store that the transport cannot carry. */
  vet?(request: Request, key: string): void
}

/** The options that every layer applies to commands in the same way. */
export interface Rules {
  readonly prefix: ByteString
  readonly maxItemSize: number
}

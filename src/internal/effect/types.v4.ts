/** The types in the public API that are Effect 4's own. */
import type * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import type * as Persistence from "effect/persistence/KeyValueStore"
import type * as EffectResult from "effect/Result"
import type * as Schema from "effect/Schema"
import type * as EffectSocket from "effect/socket/Socket"

/** The outcome of one command of a batch. */
export type Result<A, E> = EffectResult.Result<A, E>

/** What Effect takes for a duration. */
export type DurationInput = Duration.Input

/** The key of a service. */
export type Tag<S> = Context.Service<S, S>

/** A schema of `A`, encoded as `I`, that needs no service. */
export type SchemaOf<A, I> = Schema.Codec<A, I>

/** Such a schema, whose `make` an interface may declare anew. */
export interface Unmade<A, I> extends Schema.Codec<A, I> {
  make(...fields: never): A
}

/** A socket of `effect/socket`. */
export type Socket = EffectSocket.Socket

/** Effect's store of strings and bytes. */
export type KeyValueStore = Persistence.KeyValueStore

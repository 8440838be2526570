/**
 * Effect 4's types that appear in the public API. An alias of a union or of a generic type would keep its name in an
 * app's inferred types, and an app cannot import this file. So those are re-exported, unless they are only extended.
 */
import type * as Context from "effect/Context"
import type * as Persistence from "effect/persistence/KeyValueStore"
import type * as Schema from "effect/Schema"
import type * as EffectSocket from "effect/socket/Socket"

/** The outcome of one command of a batch. */
export type { Result } from "effect/Result"

/** What Effect takes for a duration. */
export type { Input as DurationInput } from "effect/Duration"

/** The key of a service. */
export type Tag<S> = Context.Service<S, S>

/** A schema of `A`, encoded as `I`, that needs no service. */
export type { Codec as SchemaOf } from "effect/Schema"

/** Such a schema, whose `make` an interface may declare anew. */
export interface Unmade<A, I> extends Schema.Codec<A, I> {
  make(...fields: never): A
}

/** A socket of `effect/socket`. */
export type Socket = EffectSocket.Socket

/** Effect's store of strings and bytes. */
export type KeyValueStore = Persistence.KeyValueStore

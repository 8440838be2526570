/** The types in the public API that are Effect 3's own. */
/** @ts-ignore The package is optional, and an app without it still has to type-check. */
import type * as PlatformStore from "@effect/platform/KeyValueStore"
/** @ts-ignore The package is optional, and an app without it still has to type-check. */
import type * as PlatformSocket from "@effect/platform/Socket"
import type * as Context from "effect/Context"
import type * as Duration from "effect/Duration"
import type * as Either from "effect/Either"
import type * as Schema from "effect/Schema"

/** The outcome of one command of a batch. */
export type Result<A, E> = Either.Either<A, E>

/** What Effect takes for a duration. */
export type DurationInput = Duration.DurationInput

/** The key of a service. */
export type Tag<S> = Context.Tag<S, S>

/** A schema of `A`, encoded as `I`, that needs no service. */
export type SchemaOf<A, I> = Schema.Schema<A, I>

/** Such a schema, without a `make` of its own. */
export type Unmade<A, I> = Schema.Schema<A, I>

/** A socket of `@effect/platform`. */
export type Socket = PlatformSocket.Socket

/** Effect's store of strings and bytes. */
export type KeyValueStore = PlatformStore.KeyValueStore

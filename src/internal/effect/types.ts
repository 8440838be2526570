/**
 * Effect 3's types that appear in the public API. An alias of a union or of a generic type would keep its name in an
 * app's inferred types, and an app cannot import this file. So those are re-exported, unless they are only extended.
 */
/** @ts-ignore The package is optional, and an app without it still has to type-check. */
import type * as PlatformSocket from "@effect/platform/Socket"
import type * as Context from "effect/Context"
import type * as Schema from "effect/Schema"

/** The outcome of one command of a batch. */
export type { Either as Result } from "effect/Either"

/** What Effect takes for a duration. */
export type { DurationInput } from "effect/Duration"

/** The key of a service. */
export type Tag<S> = Context.Tag<S, S>

/** A schema of `A`, encoded as `I`, that needs no service. */
export type { Schema as SchemaOf } from "effect/Schema"

/** Such a schema, without a `make` of its own. */
export type Unmade<A, I> = Schema.Schema<A, I>

/** A socket of `@effect/platform`. */
export type Socket = PlatformSocket.Socket

/** Effect's store of strings and bytes. */
/** @ts-ignore The package is optional, and an app without it still has to type-check. */
export type { KeyValueStore } from "@effect/platform/KeyValueStore"

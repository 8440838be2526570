// Caches without type arguments, and exactly what is inferred for each.
import { Effect, Option, Schema } from "effect"
import { Codec, type InvalidArgument, type Memcached, MemcachedCache } from "effect-memcached"
import { typeOf } from "./exactly.js"

type Made<A, E = never, K = string, R = never> = Effect.Effect<
  MemcachedCache.MemcachedCache<A, E, K>,
  InvalidArgument,
  Memcached | R
>

const User = Schema.Struct({ id: Schema.String, kind: Schema.Literal("user") })
type User = typeof User.Type
const Page = Schema.Struct({ number: Schema.Number })
type Page = typeof Page.Type

const base = { name: "users", ttl: "1 minute" } as const
const codec = Codec.json(User)

declare const find: (id: string) => Effect.Effect<User, "down", "database">
declare const findMany: (ids: ReadonlyArray<string>) => Effect.Effect<Map<string, User>, "busy", "replica">
declare const findMore: (id: string) => Effect.Effect<User & { password: string }>
declare const findAny: (id: string) => Effect.Effect<any>
declare const findOption: (id: string) => Effect.Effect<Option.Option<User>>
declare const optionCodec: Codec.Codec<Option.Option<User>>
declare const optionalText: Codec.Codec<Option.Option<string>>
declare const untyped: any
declare const decodeAs: <A>(key: string) => Effect.Effect<A>

// Errors and services come from the lookups.
typeOf(MemcachedCache.make({ ...base, codec, lookup: find })).is<Made<User, "down", string, "database">>()
typeOf(MemcachedCache.make({ ...base, lookup: (id) => find(id), codec })).is<Made<User, "down", string, "database">>()
typeOf(MemcachedCache.make({ ...base, codec, lookup: find, lookupMany: findMany }))
  .is<Made<User, "down" | "busy", string, "database" | "replica">>()
typeOf(MemcachedCache.make({ ...base, codec, lookup: () => Effect.fail("down" as const) })).is<Made<User, "down">>()
typeOf(MemcachedCache.make({
  ...base,
  codec,
  lookup: (id) =>
    Effect.gen(function*() {
      return id === "" ? yield* Effect.fail("empty" as const) : yield* find(id)
    })
})).is<Made<User, "down" | "empty", string, "database">>()

// The value is the codec's, whether the lookup gives a literal, more, less or `any`.
typeOf(MemcachedCache.make({ ...base, codec, lookup: (id) => Effect.succeed({ id, kind: "user" }) })).is<Made<User>>()
typeOf(MemcachedCache.make({ ...base, codec: Codec.string, lookup: () => Effect.succeed("v" as const) }))
  .is<Made<string>>()
typeOf(MemcachedCache.make({ ...base, codec, lookup: findMore })).is<Made<User>>()
typeOf(MemcachedCache.make({ ...base, codec, lookup: findAny })).is<Made<User>>()
typeOf(MemcachedCache.make({ ...base, codec: Codec.json(Schema.NullOr(User)), lookup: findMore }))
  .is<Made<User | null>>()
typeOf(MemcachedCache.make({ ...base, codec: optionCodec, lookup: findOption })).is<Made<Option.Option<User>>>()
typeOf(MemcachedCache.make({
  ...base,
  codec: optionalText,
  lookup: (key) => Effect.succeed(key ? Option.some(key) : Option.none())
})).is<Made<Option.Option<string>>>()

// A codec that does not tell its type takes the lookup's.
typeOf(MemcachedCache.make({ ...base, codec: untyped, lookup: find })).is<Made<User, "down", string, "database">>()
typeOf(MemcachedCache.make({
  ...base,
  lookup: find,
  codec: { encode: ({ id }) => Effect.succeed({ value: id, flags: 0 }), decode: (key) => decodeAs(key) }
})).is<Made<User, "down", string, "database">>()

// The key's schema types every callback.
typeOf(MemcachedCache.make({
  name: "pages",
  key: Page,
  codec,
  tags: (page) => (typeOf(page).is<Page>(), []),
  ttl: (user, page) => (typeOf(user.kind).is<"user">(), typeOf(page).is<Page>(), "1 minute"),
  lookup: (page) => (typeOf(page).is<Page>(), findMore(`${page.number}`))
})).is<Made<User, never, Page>>()

// An app's own helper passes the options on.
const make = <A, E, R>(options: MemcachedCache.Options<A, E, R>) => MemcachedCache.make(options)
typeOf(make({ ...base, codec, lookup: find })).is<Made<User, "down", string, "database">>()

// Checked by `tsc` on both majors: a wrong lookup is reported on its own line, and a right one not at all.
import { Effect, Exit, Option, Schema } from "effect"
import { typeOf } from "../../.ci/apps/released/exactly.js"
import { Codec, type InvalidArgument, type Memcached, MemcachedCache } from "../../src/index.js"
import { failure, success } from "../../src/internal/effect/core.js"
import type { Result } from "../../src/internal/effect/types.js"

type Made<A, E = never, R = never> = Effect.Effect<MemcachedCache.MemcachedCache<A, E>, InvalidArgument, Memcached | R>

const User = Schema.Struct({ id: Schema.String, kind: Schema.Literal("user") })
type User = typeof User.Type
const codec = Codec.json(User)
const base = { name: "users", ttl: "1 minute" } as const

declare const find: (id: string) => Effect.Effect<User, "down">
declare const findOrNull: (id: string) => Effect.Effect<User | null, "down">
declare const findMore: (id: string) => Effect.Effect<User & { password: string }>

MemcachedCache.make({
  ...base,
  codec,
  // @ts-expect-error: a field is missing
  lookup: (id) => Effect.succeed({ id })
})
MemcachedCache.make({
  ...base,
  codec,
  // @ts-expect-error: the codec has no null
  lookup: findOrNull
})
MemcachedCache.make({
  ...base,
  // @ts-expect-error: nor has it when the lookup comes first
  lookup: (id) => findOrNull(id),
  codec
})
MemcachedCache.make({
  ...base,
  codec,
  lookup: find,
  // @ts-expect-error: nor for many keys
  lookupMany: (ids) => Effect.succeed(ids.map((id) => [id, null] as const))
})

typeOf(MemcachedCache.make({ ...base, codec, lookup: find })).is<Made<User, "down">>()
typeOf(MemcachedCache.make({ ...base, codec, lookup: findMore })).is<Made<User>>()
typeOf(MemcachedCache.make({ ...base, codec, lookup: (id) => Effect.succeed({ id, kind: "user" }) })).is<Made<User>>()
typeOf(MemcachedCache.make<User, "down">({ ...base, codec, lookup: find })).is<Made<User, "down">>()

// An app's own helpers may pass the options on, or take the type from the lookup.
const make = <A, E, R>(options: MemcachedCache.Options<A, E, R>) => MemcachedCache.make(options)
typeOf(make({ ...base, codec, lookup: find })).is<Made<User, "down">>()
const annotated = <A, E, R>(options: MemcachedCache.Options<A, E, R>): Made<A, E, R> => MemcachedCache.make(options)
typeOf(annotated({ ...base, codec, lookup: find })).is<Made<User, "down">>()
declare const valueOf: <A, E>(lookup: MemcachedCache.Options<A, E, never>["lookup"]) => A
typeOf(valueOf(find)).is<User>()

// With an untyped codec, the value type is inferred from the lookup.
declare const untyped: any
declare const decodeAs: <A>(key: string) => Effect.Effect<A>
typeOf(MemcachedCache.make({ ...base, codec: untyped, lookup: find })).is<Made<User, "down">>()
typeOf(MemcachedCache.make({
  ...base,
  lookup: find,
  codec: { encode: ({ id }) => Effect.succeed({ value: id, flags: 0 }), decode: (key) => decodeAs(key) }
})).is<Made<User, "down">>()

// A lookup may build either member of a union.
declare const codecOf: <A>() => Codec.Codec<A>
typeOf(MemcachedCache.make({
  ...base,
  codec: codecOf<Option.Option<string>>(),
  lookup: (id) => Effect.succeed(id ? Option.some(id) : Option.none())
})).is<Made<Option.Option<string>>>()
typeOf(MemcachedCache.make({
  ...base,
  codec: codecOf<Option.Option<User>>(),
  lookup: (id) =>
    Effect.gen(function*() {
      return id ? Option.some(yield* find(id)) : Option.none()
    })
})).is<Made<Option.Option<User>, "down">>()
typeOf(MemcachedCache.make({
  ...base,
  codec: codecOf<Exit.Exit<string, number>>(),
  lookup: (id) => Effect.succeed(id ? Exit.succeed(id) : Exit.fail(404))
})).is<Made<Exit.Exit<string, number>>>()
typeOf(MemcachedCache.make({
  ...base,
  codec: codecOf<Result<string, number>>(),
  lookup: (id) => Effect.succeed(id ? success(id) : failure(404))
})).is<Made<Result<string, number>>>()

// A `ttl` function gets the codec's own type.
MemcachedCache.make({ name: "users", codec, lookup: findMore, ttl: (user) => (typeOf(user).is<User>(), "1 minute") })

// A context that accepts any effect adds nothing to the errors or the services.
declare const query: (id: string) => Effect.Effect<User, "down", "database">
declare const queryMany: (ids: ReadonlyArray<string>) => Effect.Effect<Map<string, User>, "busy", "replica">
const one = Effect.all([MemcachedCache.make({ ...base, codec, lookup: query })])
typeOf(Effect.map(one, ([cache]) => cache)).is<Made<User, "down", "database">>()
const many = Effect.all({ users: MemcachedCache.make({ ...base, codec, lookup: query, lookupMany: queryMany }) })
typeOf(Effect.map(many, ({ users }) => users)).is<Made<User, "down" | "busy", "database" | "replica">>()

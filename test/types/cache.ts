// Checked by `tsc` on both majors: a wrong lookup is reported on its own line, and a right one not at all.
import { Effect, Schema } from "effect"
import { Codec, MemcachedCache } from "../../src/index.js"

const User = Schema.Struct({ id: Schema.String, kind: Schema.Literal("user") })
type User = typeof User.Type
const codec = Codec.json(User)
const base = { name: "users", ttl: "1 minute" } as const

declare const find: (id: string) => Effect.Effect<User, "down">
declare const findOrNull: (id: string) => Effect.Effect<User | null, "down">
declare const findMore: (id: string) => Effect.Effect<User & { password: string }>
declare const isUsers: (made: Effect.Effect<MemcachedCache.MemcachedCache<User, "down">, unknown, unknown>) => void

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

isUsers(MemcachedCache.make({ ...base, codec, lookup: find }))
isUsers(MemcachedCache.make({ ...base, codec, lookup: findMore }))
isUsers(MemcachedCache.make({ ...base, codec, lookup: (id) => Effect.succeed({ id, kind: "user" }) }))
isUsers(MemcachedCache.make<User, "down">({ ...base, codec, lookup: find }))

// An app's own helpers may pass the options on, or take the type from the lookup.
const make = <A, E, R>(options: MemcachedCache.Options<A, E, R>) => MemcachedCache.make(options)
isUsers(make({ ...base, codec, lookup: find }))
declare const typeOf: <A, E>(lookup: MemcachedCache.Options<A, E, never>["lookup"]) => A
typeOf(find) satisfies User

// A codec that does not tell its type takes the lookup's.
declare const untyped: any
const guessed = MemcachedCache.make({ ...base, codec: untyped, lookup: find })
isUsers(guessed)
const inline = MemcachedCache.make({
  ...base,
  lookup: find,
  codec: { encode: ({ id }) => Effect.succeed({ value: id, flags: 0 }), decode: () => Effect.succeed(untyped) }
})
isUsers(inline)

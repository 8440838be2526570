// Checked by `tsc` on Effect 3: a cache as an `Effect.Service` requires just what it uses.
import { Effect, type Layer } from "effect"
import { typeOf } from "../../.ci/apps/released/exactly.js"
import { Codec, type InvalidArgument, type Memcached, MemcachedCache } from "../../src/index.js"

const base = { name: "names", codec: Codec.string, ttl: "1 minute" } as const

declare const query: (id: string) => Effect.Effect<string, "down", "database">

class Names extends Effect.Service<Names>()("Names", {
  effect: MemcachedCache.make({ ...base, lookup: (id) => Effect.succeed(id) })
}) {}
typeOf(Names.Default).is<Layer.Layer<Names, InvalidArgument, Memcached>>()

class Queried
  extends Effect.Service<Queried>()("Queried", { scoped: MemcachedCache.make({ ...base, lookup: query }) })
{}
typeOf(Queried.Default).is<Layer.Layer<Queried, InvalidArgument, Memcached | "database">>()
typeOf(Effect.flatMap(Queried, (cache) => cache.get("7"))).is<Effect.Effect<string, "down", Queried>>()

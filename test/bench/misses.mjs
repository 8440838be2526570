// Measures one large cache miss. Prints the µs for each key, waiter or nesting level, and the peak memory in MB.
import { equal } from "node:assert"
import { register } from "node:module"

register("./resolve.mjs", import.meta.url)
const { Codec, MemcachedAscii, MemcachedCache } = await import("effect-memcached/built")
const { Effect } = await import("effect")

const [servers, kind, size] = process.argv.slice(2)
const keys = Array.from({ length: size }, (_, i) => `${i}`)
let lookups = 0

const program = Effect.gen(function*() {
  const lookup = (key) => (lookups++, kind === "depth" && key > 0 ? cache.get(`${key - 1}`) : Effect.succeed(key))
  const lookupMany = (keys) => (lookups += keys.length, Effect.succeed(keys.map((key) => [key, key])))
  const cache = yield* MemcachedCache.make({
    name: `${process.pid}`,
    codec: Codec.string,
    ttl: "1 minute",
    lookup,
    lookupMany: kind === "keys by lookupMany" ? lookupMany : undefined
  })
  const start = performance.now()
  if (kind === "depth") yield* cache.get(keys.at(-1))
  else if (kind === "waiters") yield* Effect.forEach(keys, () => cache.get("k"), { concurrency: "unbounded" })
  else yield* cache.getMany(keys)
  equal(lookups, kind === "waiters" ? 1 : keys.length)
  console.log(`${Math.round(1000 * (performance.now() - start) / size)}, ${process.resourceUsage().maxRSS >> 10}`)
})

await Effect.runPromise(Effect.provide(program, MemcachedAscii.layer({ servers, timeout: "1 minute" })))

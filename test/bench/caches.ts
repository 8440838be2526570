// The npm caching libraries, on memcached and without an in-memory tier. Also their upper bound: a server with no
// cache.
import KeyvMemcache from "@keyv/memcache"
import { BentoCache, bentostore } from "bentocache"
import { createCache } from "cache-manager"
import { Effect, Layer, ManagedRuntime, Schema } from "effect"
import { Keyv } from "keyv"
import { Memcache } from "memcache"
import { productKeys } from "./appData.js"
import { asApp, lookUp, Product } from "./apps.js"
import type { Turn } from "./rows.js"

const HOUR = 3_600_000
const decode = Schema.decodeUnknownSync(Product)

const app = (connect) => ([server]: Array<string>, tls?: object) => {
  const client = { runtime: ManagedRuntime.make(Layer.empty), product: connect(server, tls) }
  return (turn: Turn) => asApp(turn, client)
}

const decoding = (read) => (key: string) => Effect.map(Effect.tryPromise(() => read(key)), (json) => decode(json))

/** cache-manager, on Keyv's memcached store. */
export const cacheManager = app((server) => {
  const store = new KeyvMemcache(server, { timeout: 600, conntimeout: 600 })
  const cache = createCache({ stores: [new Keyv({ store })], ttl: HOUR })
  return decoding((key) => cache.wrap(key, () => lookUp(key)))
})

/** bentocache has no memcached driver, so it gets a minimal one. */
export const bentocache = app((server, tls) => {
  const client = new Memcache({ nodes: [server], tls, timeout: 600_000 })
  const driver = {
    type: "l2",
    get: (key) => client.get(`bento:${key}`),
    set: (key, value, ttl) => client.set(`bento:${key}`, value, Math.ceil(ttl / 1000))
  }
  const store = bentostore().useL2Layer({ options: {}, factory: () => driver })
  const cache = new BentoCache({ default: "store", stores: { store }, ttl: HOUR })
  return decoding((key) => cache.getOrSet({ key, factory: () => lookUp(key) }))
})

/** Serves the products from a `Map`. */
export const noCache = app(() => {
  const products = new Map(productKeys.map((key) => [key, lookUp(key)]))
  return (key: string) => Effect.sync(() => products.get(key))
})

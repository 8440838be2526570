import { Context, Data, Effect, Layer, Schema } from "effect"
import { Codec, Memcached, MemcachedCache } from "effect-memcached/v4"
import { SqlClient } from "effect/sql"

const Category = Schema.Literals(["lamps", "chairs"])
const Product = Schema.Struct({ id: Schema.Int, name: Schema.String, category: Category, cents: Schema.Int })
type Product = typeof Product.Type

/** Which products to list, and in which order. */
export const Listing = Schema.Struct({ category: Category, by: Schema.Literals(["name", "cents"]) })

/** New prices, which are all stored or none is. */
export const Prices = Schema.Array(Schema.Struct({ id: Schema.Int, cents: Schema.Int.check(Schema.isGreaterThan(0)) }))

/** No product has this id. */
export class NoSuchProduct extends Data.TaggedError("NoSuchProduct")<{ readonly id: number }> {}

const make = Effect.gen(function*() {
  const sql = yield* SqlClient.SqlClient
  const memcached = yield* Memcached

  const products = yield* MemcachedCache.make({
    name: "products",
    version: 1,
    key: Schema.Int,
    // "Not found" is cached too, but not for long.
    codec: Codec.json(Schema.NullOr(Product)),
    ttl: (product) => product === null ? "10 seconds" : "5 minutes",
    lookup: (id) => Effect.map(sql<Product>`SELECT * FROM products WHERE id = ${id}`, (rows) => rows[0] ?? null)
  })

  // A product is in several lists. The tag ends them all, so a write need not know their keys.
  const lists = yield* MemcachedCache.make({
    name: "lists",
    version: 1,
    key: Listing,
    codec: Codec.json(Schema.Array(Product)),
    ttl: "5 minutes",
    tags: ({ category }) => [`category:${category}`],
    lookup: ({ by, category }) => sql<Product>`SELECT * FROM products WHERE category = ${category} ORDER BY ${sql(by)}`
  })

  // The write is committed by now, so a failure is only logged. The library tries again once the server is back.
  const forget = (changed: ReadonlyArray<Product>) =>
    Effect.forEach(
      [
        products.invalidateMany(changed.map(({ id }) => id)),
        MemcachedCache.invalidateTags(changed.map(({ category }) => `category:${category}`))
      ],
      Effect.ignore({ log: "Warn" }),
      { concurrency: "unbounded", discard: true }
    ).pipe(
      Effect.provideService(Memcached, memcached)
    )

  const find = Effect.fn("Products.find")(function*(id: number) {
    return (yield* products.get(id)) ?? (yield* new NoSuchProduct({ id }))
  })

  const setPrices = Effect.fn("Products.setPrices")(function*(prices: typeof Prices.Type) {
    const changed: Array<Product> = []
    for (const { cents, id } of prices) {
      const [product] = yield* sql<Product>`UPDATE products SET cents = ${cents} WHERE id = ${id} RETURNING *`
      if (product === undefined) return yield* new NoSuchProduct({ id })
      changed.push(product)
    }
    // Any earlier, and a reader could cache the old price again. It runs even if the client has hung up.
    yield* sql.afterCommit(forget(changed))
    return changed
  }, sql.withTransaction)

  return { find, list: lists.get, setPrices }
})

/** The catalogue, behind two caches that all processes share. While memcached is down, the database answers. */
export class Products extends Context.Service<Products>()("shop/Products", { make }) {
  static readonly layer = Layer.effect(Products, make)
}

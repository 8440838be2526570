// A cached endpoint, and twenty requests to it. Needs MEMCACHED_SERVERS, or a memcached on 127.0.0.1:11211.
import { HttpRouter, HttpServer, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Layer, Schema } from "effect"
import { Codec, MemcachedAscii, MemcachedCache } from "effect-memcached"
import { createServer } from "node:http"

const Product = Schema.Struct({ id: Schema.String, priceInCents: Schema.Int, checkedAt: Schema.Date })

let queries = 0
const queryDatabase = (id: string) =>
  Effect.delay(Effect.sync(() => (queries++, { id, priceInCents: 1999, checkedAt: new Date() })), "50 millis")

const program = Effect.gen(function*() {
  const products = yield* MemcachedCache.make({
    name: "example-products",
    codec: Codec.json(Product),
    ttl: "10 seconds",
    staleFor: "1 minute",
    lookup: queryDatabase
  })

  const showProduct = HttpRouter.schemaPathParams(Schema.Struct({ id: Schema.String })).pipe(
    Effect.flatMap(({ id }) => products.get(id)),
    Effect.flatMap(HttpServerResponse.schemaJson(Product))
  )
  yield* HttpServer.serveEffect(HttpRouter.get(HttpRouter.empty, "/products/:id", showProduct))

  const url = yield* HttpServer.addressFormattedWith((address) => Effect.succeed(`${address}/products/7`))
  const request = Effect.tryPromise(() => fetch(url).then((response) => response.text()))
  const [body] = yield* Effect.replicateEffect(request, 20, { concurrency: "unbounded" })
  yield* Console.log(`${body}\n20 requests, ${queries} database query.`)
})

const http = NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: 0 })

program.pipe(Effect.scoped, Effect.provide(Layer.merge(http, MemcachedAscii.layerConfig())), NodeRuntime.runMain)

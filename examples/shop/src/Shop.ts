// Puts the layers together.
// By its own path, because the package's index loads an HTTP client that needs Node.js 22.
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import { ByteSize, Config, Effect, Layer, Option } from "effect"
import * as MemcachedRateLimiter from "effect-memcached/v4/MemcachedRateLimiter"
import { FetchHttpClient, HttpIncomingMessage, HttpRouter } from "effect/http"
import { Otlp } from "effect/observability"
import { createServer } from "node:http"
import { Database } from "./Database.ts"
import { PriceFeed } from "./PriceFeed.ts"
import { Products } from "./Products.ts"
import { Routes } from "./Routes.ts"
import { Sessions } from "./Sessions.ts"

// When it closes, it takes no new connection, and gives the requests in flight 10 seconds.
const Server = NodeHttpServer.layerConfig(createServer, {
  host: Config.succeed("127.0.0.1"),
  port: Config.Port("PORT").pipe(Config.withDefault(3000)),
  gracefulShutdownTimeout: Config.succeed("10 seconds" as const)
})

const Http = HttpRouter.serve(Routes).pipe(
  Layer.provide([Server, Sessions.layer, Products.layer, MemcachedRateLimiter.layer()]),
  Layer.provide(Layer.succeed(HttpIncomingMessage.MaxBodySize, ByteSize.kibibytes(16)))
)

/** The whole app. It needs only a `Memcached`. */
export const Shop = Layer.merge(Http, PriceFeed).pipe(Layer.provide(Database))

/** With the deadline, a server that hangs slows a request down, but does not stop it. */
export const memcachedOptions = { keyPrefix: "shop:", deadline: "500 millis", telemetry: true } as const

/** Exports spans, metrics and logs, if there is an endpoint. It sends what is left when it closes. */
export const Telemetry = Layer.unwrap(Effect.gen(function*() {
  const endpoint = yield* Config.option(Config.URL("OTEL_EXPORTER_OTLP_ENDPOINT"))
  if (Option.isNone(endpoint)) return Layer.empty
  return Otlp.layerJson({ baseUrl: endpoint.value.href, resource: { serviceName: "shop" } })
})).pipe(Layer.provide(FetchHttpClient.layer))

import { Config, Duration, Effect, Layer, Option, Redacted, Schema } from "effect"
import { Memcached } from "effect-memcached/v4"
import { HttpRouter, HttpServerRequest, HttpServerResponse } from "effect/http"
import { RateLimiter } from "effect/persistence"
import { Listing, type NoSuchProduct, Prices, Products } from "./Products.ts"
import { type NoSession, Session, Sessions, type SessionsDown } from "./Sessions.ts"

const COOKIE = { httpOnly: true, sameSite: "strict", secure: true, path: "/" } as const

// Another site's form cannot send this, so it cannot log its visitor in here. `sameSite` guards the other routes.
const SaysJson = Schema.Struct({ "content-type": Schema.String.check(Schema.isPattern(/^application\/json\b/i)) })
const Id = Schema.String.check(Schema.isPattern(/^\d{1,15}$/))

const json = HttpServerResponse.jsonUnsafe
const refuse = (status: number, error: string, headers = {}) => Effect.succeed(json({ error }, { status, headers }))

const token = Effect.map(HttpServerRequest.HttpServerRequest, ({ cookies }) => Redacted.make(cookies.session ?? ""))
const currentSession = Effect.flatMap(token, (token) => Sessions.use((sessions) => sessions.resume(token)))

// This checks no password: anyone can log in, under any name. A real shop checks before it starts the session.
const logIn = Effect.gen(function*() {
  yield* HttpServerRequest.schemaHeaders(SaysJson)
  const session = yield* HttpServerRequest.schemaBodyJson(Session)
  const token = yield* Sessions.use((sessions) => sessions.start(session))
  return HttpServerResponse.setCookieUnsafe(json(session), "session", Redacted.value(token), COOKIE)
})

const logOut = Effect.gen(function*() {
  yield* (yield* Sessions).end(yield* token)
  return HttpServerResponse.expireCookieUnsafe(HttpServerResponse.empty(), "session", COOKIE)
})

const getProduct = Effect.gen(function*() {
  const { id } = yield* HttpRouter.schemaPathParams(Schema.Struct({ id: Id }))
  return json(yield* Products.use((products) => products.find(Number(id))))
})

const listProducts = Effect.gen(function*() {
  const listing = yield* HttpServerRequest.schemaSearchParams(Listing)
  return json(yield* Products.use((products) => products.list(listing)))
})

const setPrices = Effect.gen(function*() {
  yield* currentSession // A real shop also checks that this user may set prices.
  const prices = yield* HttpServerRequest.schemaBodyJson(Prices)
  return json(yield* Products.use((products) => products.setPrices(prices)))
})

// The shop can serve without its cache, so this stays 200, and a load balancer keeps the process.
const health = Memcached.version({ partial: true }).pipe(
  Effect.match({ onSuccess: (servers) => servers.size, onFailure: () => 0 }),
  Effect.map((serversUp) => json({ serversUp }))
)

/** One limit for each client address, across all processes. It fails open: without memcached there is no limit. */
const RateLimit = HttpRouter.middleware(Effect.gen(function*() {
  const limiter = yield* RateLimiter.make
  const limit = yield* Config.Int("RATE_LIMIT").pipe(Config.withDefault(60))
  // Behind a proxy this is the proxy's address, unless you add `HttpMiddleware.xForwardedHeaders`.
  const consume = Effect.flatMap(
    HttpServerRequest.HttpServerRequest,
    ({ remoteAddress }) =>
      limiter.consume({ key: Option.getOrElse(remoteAddress, () => "unknown"), limit, window: "1 minute" })
  )
  return (route) =>
    Effect.matchEffect(consume, {
      onSuccess: () => route,
      onFailure: ({ reason }) =>
        reason._tag === "RateLimitExceeded"
          ? refuse(429, "Too many requests", { "retry-after": `${Math.ceil(Duration.toSeconds(reason.retryAfter))}` })
          : route
    })
})).layer

type Refusal = Schema.SchemaError | NoSession | NoSuchProduct | SessionsDown

/** Gives each expected failure its status. Any other is logged, and is a 500. */
const Refusals = HttpRouter.middleware<{ handles: Refusal }>()((route) =>
  route.pipe(Effect.catchTags({
    SchemaError: ({ message }) => refuse(400, message),
    NoSession: () => refuse(401, "Log in first"),
    NoSuchProduct: ({ id }) => refuse(404, `There is no product ${id}`),
    SessionsDown: () => refuse(503, "Sessions are not available")
  }))
).layer

const Api = HttpRouter.addAll([
  HttpRouter.route("POST", "/session", logIn),
  HttpRouter.route("GET", "/session", Effect.map(currentSession, json)),
  HttpRouter.route("DELETE", "/session", logOut),
  HttpRouter.route("GET", "/products", listProducts),
  HttpRouter.route("GET", "/products/:id", getProduct),
  HttpRouter.route("PUT", "/prices", setPrices)
]).pipe(Layer.provide([RateLimit, Refusals]))

/** All the routes. The health check has no rate limit. */
export const Routes = Layer.merge(Api, HttpRouter.add("GET", "/health", health))

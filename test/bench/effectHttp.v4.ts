// Effect 4's HTTP server and tracer, for the rows of a deployed app.
import * as NodeHttpServer from "@effect/platform-node4/NodeHttpServer"
import { Effect, Scope, Tracer } from "effect"
import { HttpRouter, HttpServerResponse } from "effect/http"

/** The request listener of Effect's server, with one route that answers with the text of `body`. */
export const listenerOf = (body: Effect.Effect<string, unknown, unknown>) =>
  Effect.gen(function*() {
    const scope = yield* Scope.make()
    const route = HttpRouter.add("GET", "/", Effect.map(body, (text) => HttpServerResponse.text(text)))
    return yield* NodeHttpServer.makeHandler(yield* Scope.provide(HttpRouter.toHttpEffect(route), scope), { scope })
  })

/** Sets a tracer that creates every span and exports none. */
export const withTracer = Effect.withTracer(Tracer.make({ span: (options) => new Tracer.NativeSpan(options) }))

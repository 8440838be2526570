// Effect 3's HTTP server and tracer, for the rows of a deployed app.
import { HttpRouter, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer } from "@effect/platform-node"
import { Effect, Tracer } from "effect"

/** The request listener of Effect's server, with one route that answers with the text of `body`. */
export const listenerOf = (body: Effect.Effect<string, unknown, unknown>) =>
  NodeHttpServer.makeHandler(
    HttpRouter.get(HttpRouter.empty, "/", Effect.map(body, (text) => HttpServerResponse.text(text)))
  )

/** Sets a tracer that creates every span and exports none. */
export const withTracer = (effect) =>
  Effect.flatMap(
    Effect.tracer,
    (native) => Effect.withTracer(effect, Tracer.make({ span: (...args) => native.span(...args), context: (f) => f() }))
  )

// The benchmark rows that simulate apps. Every client runs the same code here, through an adapter that returns Effects.
import { Effect, type ManagedRuntime, Schema } from "effect"
import { once } from "node:events"
import { createServer, type IncomingMessage, type ServerResponse } from "node:http"
import * as Net from "node:net"
import { popularId, productFields, productKeys, productOf, traces } from "./appData.js"
import { check, type Turn } from "./rows.js"

/** A client as an app sees it. Operations that the client does not support are omitted. */
export interface Client {
  runtime: ManagedRuntime.ManagedRuntime<unknown, unknown>
  /** Reads through a cache. */
  product(key: string): Effect.Effect<{ id: number; name: string }, unknown, unknown>
  get?(key: string): Effect.Effect<unknown, unknown, unknown>
  set?(key: string, value: string): Effect.Effect<unknown, unknown, unknown>
  /** Extracts the text from a result of `get`. */
  text?(found: unknown): string
}

/** The schema of the cached values. */
export const Product = Schema.Struct(productFields(Schema))

let lookups = 0

/** The query behind the caches. */
export const lookUp = (key: string) => (lookups++, productOf(productKeys.indexOf(key)))

/** Handles each incoming request. It is set only during a turn. */
let serve: ((request?: IncomingMessage, response?: ServerResponse) => void) | undefined

const listen = async (server: Net.Server) => {
  await once(server.listen(0, "127.0.0.1"), "listening")
  return (server.address() as Net.AddressInfo).port
}

/** The ports on which this worker receives load: HTTP requests on `web`, and one byte for each call on `ticks`. */
export const ports = {
  web: await listen(createServer((request, response) => serve ? serve(request, response) : response.end())),
  ticks: await listen(Net.createServer((socket) =>
    socket.on("data", ({ length }) => {
      for (let i = 0; i < length; i++) serve?.()
    })
  ))
}

/** Answers one request, and then calls `done` or `fail`. The rows at a steady rate have no HTTP request. */
type Handler = (
  done: () => void,
  fail: (error: unknown) => void,
  request?: IncomingMessage,
  response?: ServerResponse
) => void

/** Runs one Effect for each request. */
const onNodeHttp =
  ({ runtime }: Client, body: () => Effect.Effect<string, unknown, unknown>): Handler => (done, fail, _, response) =>
    runtime.runPromise(body()).then((text) => {
      response?.end(text)
      done()
    }, fail)

/** Passes each request to Effect's own server. */
const onEffectHttp = async (
  { runtime }: Client,
  body: () => Effect.Effect<string, unknown, unknown>,
  traced?: boolean
): Promise<Handler> => {
  const { listenerOf, withTracer } = await import("./effectHttp.js")
  const making = listenerOf(Effect.suspend(body))
  const listener = await runtime.runPromise(traced ? withTracer(making) : making)
  return (done, fail, request, response) => {
    response.on("close", () => response.statusCode === 200 ? done() : fail(new Error(`status ${response.statusCode}`)))
    listener(request, response)
  }
}

/** Serves requests. Resolves once the turn is over and the last one has been answered. */
const serving = (turn: Turn, handler: Handler) =>
  new Promise<void>((resolve, reject) => {
    let open = 0
    serve = (request, response) => {
      const startedAt = turn.next()
      if (startedAt === 0) {
        serve = undefined
        if (open === 0) resolve()
        else setTimeout(() => reject(new Error(`${open} calls were never answered`)), 1000)
        return response?.end()
      }
      open++
      const done = () => {
        turn.calls++
        turn.done(startedAt)
        if (--open === 0 && serve === undefined) resolve()
      }
      handler(done, reject, request, response)
    }
  })

const nameOf = (client: Client, id: number) =>
  Effect.map(client.product(productKeys[id]), (product) => (check(product.id === id), product.name))

const web = async (turn: Turn, client: Client) => {
  const { deployed, reads, traced } = turn.row
  const before = lookups
  const body = () => {
    if (reads === 1) return nameOf(client, popularId())
    const ids = Array.from({ length: reads }, popularId)
    return Effect.map(Effect.forEach(ids, (id) => nameOf(client, id), { concurrency: "unbounded" }), String)
  }
  await serving(turn, deployed ? await onEffectHttp(client, body, traced) : onNodeHttp(client, body))
  check(lookups === before)
}

const steady = (turn: Turn, client: Client) => {
  const { keys, values } = traces[turn.row.trace]
  const body = () => {
    const id = popularId()
    return Effect.map(client.get(keys[id]), (found) => (check(client.text(found) === values[id]), ""))
  }
  return serving(turn, onNodeHttp(client, body))
}

const mix = (turn: Turn, client: Client) => {
  const { keys, values, writes } = traces[turn.row.trace]
  const caller = Effect.gen(function*() {
    for (let startedAt = turn.next(); startedAt > 0; startedAt = turn.next()) {
      const id = popularId()
      turn.calls++
      if (Math.random() < writes) yield* client.set(keys[id], values[id])
      else check(client.text(yield* client.get(keys[id])) === values[id])
      turn.done(startedAt)
    }
  })
  return client.runtime.runPromise(
    Effect.forEach(Array.from({ length: turn.row.callers }), () => caller, { concurrency: "unbounded", discard: true })
  )
}

/** Runs one turn of a row that simulates an app. */
export const asApp = async (turn: Turn, client: Client) => {
  const { work } = turn.row
  if (work === "fill") {
    await client.runtime.runPromise(Effect.forEach(productKeys, (key) => client.product(key), { concurrency: 10 }))
    return {}
  }
  if (work !== "web" && client.get === undefined) return "unsupported"
  await { web, steady, mix }[work](turn, client)
}

// The parts of Effect that the tests use. Tests are written with Effect 3's names, which effect.v4.ts maps to Effect 4.
import { KeyValueStore } from "@effect/platform"
import * as NodeSocket from "@effect/platform-node/NodeSocket"
import { ConfigProvider, Effect, Logger, Metric, Schema, TestContext, Tracer } from "effect"
import { once } from "node:events"
import * as Tls from "node:tls"

export * from "effect"
export { KeyValueStore }

export const MAJOR = 3

export const onTestClock = Effect.provide(TestContext.TestContext)

export const semaphore = Effect.makeSemaphore

export const forkDetached = Effect.forkDaemon

export const collections = {
  setOf: Schema.ReadonlySet,
  mapOf: (key, value) => Schema.ReadonlyMap({ key, value }),
  hashSetOf: Schema.HashSet,
  hashMapOf: (key, value) => Schema.HashMap({ key, value })
}

export const encodedBy = (encode, decode = (text) => text) =>
  Schema.transform(Schema.String, Schema.String, { encode, decode })

export const makeNet = NodeSocket.makeNet

export const makeTls = (options) =>
  NodeSocket.fromDuplex(Effect.acquireRelease(
    Effect.promise(() => {
      const socket = Tls.connect(options).setNoDelay()
      return once(socket, "secureConnect").then(() => socket)
    }),
    (socket) => Effect.sync(() => socket.destroy())
  ))

export const withVariables = (variables: Record<string, string>) =>
  Effect.withConfigProvider(ConfigProvider.fromMap(new Map(Object.entries(variables))))

export const withLog = (onLine: (level: string, message: unknown) => void) =>
  Effect.provide(
    Logger.replace(Logger.defaultLogger, Logger.make(({ logLevel, message }) => onLine(logLevel.label, message)))
  )

export const withSpans = (onSpan) => (effect) =>
  Effect.flatMap(
    Effect.tracer,
    (native) =>
      Effect.withTracer(effect, Tracer.make({ span: (...args) => onSpan(native.span(...args)), context: (f) => f() }))
  )

export const metrics = Effect.map(
  Metric.snapshot,
  (pairs) =>
    pairs.map(({ metricKey: { name, tags }, metricState }) => ({
      name,
      labels: Object.fromEntries(tags.map(({ key, value }) => [key, value])),
      value: metricState.count ?? metricState.value
    }))
)

export const withAnnotations = (onLine: (message: string, annotations: object) => void) =>
  Effect.provide(
    Logger.replace(
      Logger.defaultLogger,
      Logger.make(({ annotations, message }) => onLine(`${message}`, Object.fromEntries(annotations)))
    )
  )

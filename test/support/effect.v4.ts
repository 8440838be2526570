// Effect 4 under Effect 3's names, for the tests. The library itself never imports this file.
import * as V4 from "effect"
import * as Socket from "effect/socket/Socket"
import { TestClock } from "effect/testing"
import { once } from "node:events"
import * as Net from "node:net"
import * as Tls from "node:tls"

export * from "effect"
export { KeyValueStore } from "effect/persistence"
export { TestClock }

export const MAJOR = 4

const { Effect: E, Result } = V4
const asEffect = (value) =>
  E.isEffect(value)
    ? value
    : V4.Option.isOption(value)
    ? E.fromOption(value)
    : Result.isResult(value)
    ? E.fromResult(value)
    : E.void

export const Effect = {
  ...E,
  async: E.callback,
  catchAll: E.catch,
  either: E.result,
  fork: (effect) => E.forkChild(effect, { startImmediately: true }),
  zipRight: E.andThen,
  // As in Effect 3, this resumes within the same event-loop iteration.
  yieldNow: () => E.promise(() => Promise.resolve()),
  repeatN: (effect, times) => E.repeat(effect, { times }),
  flatten: (effect) => E.flatMap(effect, asEffect),
  tap: (effect, f) => E.tap(effect, (value) => asEffect(E.isEffect(f) ? f : f(value)))
}
export const Either = {
  isLeft: Result.isFailure,
  isRight: Result.isSuccess,
  getOrThrow: Result.getOrThrow,
  merge: Result.merge,
  match: ({ onLeft, onRight }) => Result.match({ onFailure: onLeft, onSuccess: onRight })
}
export const Cause = { ...V4.Cause, isFailure: V4.Cause.hasFails, isDie: V4.Cause.hasDies }
export const Exit = { ...V4.Exit, isInterrupted: V4.Exit.hasInterrupts }
export const Scope = { ...V4.Scope, extend: V4.Scope.provide }
export const Layer = { ...V4.Layer, scoped: V4.Layer.effect }
export const Context = { ...V4.Context, GenericTag: V4.Context.Service }
export const DateTime = {
  ...V4.DateTime,
  unsafeMake: V4.DateTime.makeUnsafe,
  unsafeMakeZoned: V4.DateTime.makeZonedUnsafe
}
export const Schedule = { ...V4.Schedule, upTo: (schedule, duration) => V4.Schedule.upTo(schedule, { duration }) }
export const Schema = {
  ...V4.Schema,
  Union: (...members) => V4.Schema.Union(members),
  BigIntFromSelf: V4.Schema.BigInt,
  DateFromSelf: V4.Schema.Date,
  Uint8ArrayFromSelf: V4.Schema.Uint8Array
}

export const semaphore = V4.Semaphore.make

export const forkDetached = E.forkDetach

export const collections = {
  setOf: V4.Schema.ReadonlySet,
  mapOf: V4.Schema.ReadonlyMap,
  hashSetOf: V4.Schema.HashSet,
  hashMapOf: V4.Schema.HashMap
}

export const encodedBy = (encode, decode = (text) => text) =>
  V4.Schema.String.pipe(V4.Schema.decode(V4.SchemaTransformation.transform({ encode, decode })))

export const onTestClock = E.provide(TestClock.layer())

/**
 * A minimal Node socket. `@effect/platform-node` 4 cannot be installed beside version 3, so only the packed apps test
 * the real one. As there, a write waits only under backpressure.
 */
const socketBy = (connect, opened: string) => (options) => {
  let socket: Net.Socket
  const failure = (cause) => new Socket.SocketError({ reason: new Socket.SocketReadError({ cause }) })
  const attempt = (f) => E.tryPromise({ try: f, catch: failure })
  const write = (chunk) =>
    Socket.isCloseEvent(chunk)
      ? E.sync(() => socket.destroy())
      : E.suspend(() => socket.write(chunk) ? E.void : attempt(() => once(socket, "drain")))
  return Socket.make({
    writer: E.succeed({ write }),
    reader: E.gen(function*() {
      socket = yield* E.acquireRelease(
        E.sync(() => connect(options).setNoDelay().on("error", () => {})),
        (open) => E.sync(() => open.destroy())
      )
      yield* attempt(() => once(socket, opened))
      const chunks = socket[Symbol.asyncIterator]()
      return {
        pull: attempt(() =>
          chunks.next().then(({ done, value }) => done ? Promise.reject(new Error("closed")) : [value])
        )
      }
    })
  })
}

export const makeNet = socketBy(Net.connect, "connect")
export const makeTls = socketBy(Tls.connect, "secureConnect")

export const withVariables = (env: Record<string, string>) =>
  E.provide(V4.ConfigProvider.layer(V4.ConfigProvider.fromEnv({ env, preserveEmptyStrings: true })))

export const withLog = (onLine: (level: string, message: unknown) => void) =>
  E.provide(V4.Logger.layer([V4.Logger.make(({ logLevel, message }) => onLine(logLevel.toUpperCase(), message))]))

export const withSpans = (onSpan) =>
  E.withTracer(V4.Tracer.make({ span: (options) => onSpan(new V4.Tracer.NativeSpan(options)) }))

export const metrics = E.map(
  V4.Metric.snapshot,
  (all) =>
    all.map(({ attributes = {}, id, state }) => ({ name: id, labels: attributes, value: state.count ?? state.value }))
)

export const withAnnotations = (onLine: (message: string, annotations: object) => void) =>
  E.provide(V4.Logger.layer([
    V4.Logger.make(({ fiber, message }) => onLine(`${message}`, fiber.getRef(V4.References.CurrentLogAnnotations)))
  ]))

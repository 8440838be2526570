import { Memcached } from "effect-memcached"
import { describe, expect, it } from "vitest"
import { Cause, Effect, Exit, MAJOR, onTestClock, Option, Schedule, withLog } from "./effect.js"
import { allLayers } from "./layers.js"

const { SUITE } = process.env
let isSlow = false

const asSlow = (f) => (...args: Array<unknown>) => {
  const before = isSlow
  isSlow = true
  try {
    return f(...args)
  } finally {
    isSlow = before
  }
}

/**
 * Marks a test or a suite whose point is its size or its length. `npm run test:slow` runs these, and `npm test` all
 * others. A suite's function is marked too, since vitest calls it later.
 */
export const slow = (define) => (...args: Array<unknown>) => {
  if (SUITE !== "quick") asSlow(define)(...args.map((arg) => typeof arg === "function" ? asSlow(arg) : arg))
}

/** A test of an effect in real time, with a scope. A failure shows as what was thrown. */
export const live = (name: string, body: () => Effect.Effect<unknown, unknown, any>) => {
  if (SUITE === "slow" && !isSlow) return
  it(name, async ({ signal }) => {
    const exit = await Effect.runPromiseExit(Effect.scoped(Effect.suspend(body)).pipe(withLog(() => {})), { signal })
    if (Exit.isFailure(exit)) throw Cause.squash(exit.cause)
  })
}

/** The same on the test clock. */
export const timeless = (name: string, body: () => Effect.Effect<unknown, unknown, any>) =>
  live(name, () => onTestClock(body()))

/** A test in real time, as a generator. */
export const test = (name: string, body: () => Generator<any, void, any>) => live(name, () => Effect.gen(body))

const isIn = (files: RegExp) => files.test(expect.getState().testPath)

/** test/behaviour shows that the layers agree. So what is built on them is quick on two, and repeated on the rest. */
const testOn = ({ name }) => name === "ascii" || name === "memory" || isIn(/\/test\/behaviour\//) ? test : slow(test)

/**
 * A cache sees whether its layer keeps commands in order, and how large an item may be, but not the protocol. So its
 * tests run once on each transport. Only its reads and its large values run on every protocol too. The same holds for
 * the rate limiter and the other languages' codecs, whose commands `modify` and `Codec` cover on every protocol.
 */
const layersOfFile = () =>
  isIn(/\/test\/(cache\/(?!(reads|chunks)\.test)|MemcachedRateLimiter|foreignCodecs)/)
    ? allLayers.filter(({ name }) => ["ascii", "udp ascii", "memory"].includes(name))
    : allLayers

/** Runs a suite on every layer. Each test gets an empty server, `Memcached`, and a way to make more clients. */
export const onEveryLayer = (suite: (test, layer: typeof allLayers[number]) => void, layers = layersOfFile()) =>
  describe.each(layers)(
    "$name",
    (layer) =>
      suite((name: string, body, options = {}) =>
        testOn(layer)(name, function*() {
          const server = layer.name === "memory" ? undefined : yield* layer.start()
          const connect = (more = {}) =>
            layer.make({ servers: server?.address, timeout: "10 seconds", ...options, ...more })
          const client = yield* connect()
          // Memory has no server to share, so its other clients are the same one.
          const another = server === undefined ? Effect.succeed(client) : connect()
          yield* Effect.provideService(Effect.gen(() => body({ another, connect, server })), Memcached, client)
        }), layer)
  )

/** Expects an effect, or an outcome of a batch, to fail with that tag, and gives it. */
export const fails = (tag: string, effect) =>
  Effect.tap(
    Effect.flip(Effect.flatten(Effect.succeed(effect))),
    (error) => expect(error._tag, error.message).toBe(tag)
  )

/** Retries until the effect succeeds, for at most that long. */
export const eventually = <A, E, R>(effect: Effect.Effect<A, E, R>, millis = 10_000) =>
  Effect.retry(effect, Schedule.upTo(Schedule.spaced(10), millis))

/** Waits for a condition. */
export const until = (condition: () => boolean, millis?: number) =>
  eventually(Effect.suspend(() => condition() ? Effect.void : Effect.fail(`never came true: ${condition}`)), millis)

export const together = <A, E, R>(count: number, each: (index: number) => Effect.Effect<A, E, R>) =>
  Effect.forEach(range(count), each, { concurrency: "unbounded" })

export const range = (count: number) => Array.from({ length: count }, (_, index) => index)

export const bytes = (text: string) => new TextEncoder().encode(text)

/** The sockets and timers that keep the process alive. */
export const handles = () =>
  process.getActiveResourcesInfo().filter((kind) => /^(TCPSocket|UDP|TLS)\w*Wrap$|^UDPWrap$|^Timeout$/.test(kind))
    .sort()

/** An effect's value, and the lines that it logs, as they come. */
export const logged = (effect) => {
  const lines: Array<string> = []
  const collect = withLog((level, message) => lines.push(`${level} ${message}`))
  return Effect.map(collect(effect), (value) => ({ value, lines, log: lines.join("\n") }))
}

/** Blocks the event loop. */
export const block = (millis: number) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis)

/** A value or a miss, as that major's own stores give it. */
export const found = (value?: unknown) => MAJOR === 4 ? value : value === undefined ? Option.none() : Option.some(value)

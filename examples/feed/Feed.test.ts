import { FileSystem } from "@effect/platform"
import { NodeContext } from "@effect/platform-node"
import { describe, expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Schedule, Scope, TestClock, TestContext } from "effect"
import {
  type Command,
  ConnectionError,
  type Interceptor,
  Memcached,
  MemcachedAscii,
  MemcachedBinary,
  MemcachedMemory,
  MemcachedUdp
} from "effect-memcached"
import * as CommandLog from "./CommandLog.js"
import * as Feed from "./Feed.js"
import { localServer } from "./localServer.js"

// Each backend gives the clients of two empty servers, and a way to stop one of those.
const inMemory = Effect.gen(function*() {
  const down = new Set<string>()
  const client = yield* MemcachedMemory.make({ serverCount: 2, isDown: (server) => down.has(server) })
  return { client, udp: client, stopOne: Effect.sync(() => void down.add("memory-1")) }
})

const onServers = (make: typeof MemcachedBinary.make, protocol: "ascii" | "binary") =>
  Effect.gen(function*() {
    const first = yield* Effect.acquireRelease(Scope.make(), Scope.close)
    const servers = [yield* Scope.extend(localServer, first), yield* localServer]
    const [client, udp] = [yield* make({ servers }), yield* MemcachedUdp.make({ servers, protocol })]
    return { client, udp, stopOne: Scope.close(first, Exit.void) }
  })

const activity = (text: string) => ({ text, at: new Date(0) })
const post = (...texts: Array<string>) => Effect.forEach(texts, (text) => Feed.post("ada", activity(text)))
const texts = Effect.map(Feed.read("ada"), (feed) => feed.map(({ text }) => text))

/** Waits for a fire-and-forget write to land. */
const awaitStatus = (user: string) =>
  Effect.retry(Effect.flatten(Feed.getStatus(user)), { schedule: Schedule.spaced("10 millis"), times: 200 })

/** Intercepts only the first command with that tag. */
const onFirst = <R>(tag: Command.Command["_tag"], interceptor: Interceptor<R>) => {
  let seen = 0
  return Memcached.intercept((command, next) =>
    command._tag === tag && seen++ === 0 ? interceptor(command, next) : next(command)
  )
}

/** Lets another caller post right after that command, whatever its outcome. */
const rivalAfter = (tag: Command.Command["_tag"]) =>
  onFirst(tag, (command, next) => Effect.ensuring(next(command), Effect.orDie(post("rival"))))

describe.each([
  ["in memory", inMemory],
  ["ASCII", onServers(MemcachedAscii.make, "ascii")],
  ["binary", onServers(MemcachedBinary.make, "binary")]
])("%s", (_, backend) => {
  type Services = Memcached | Feed.Udp | NodeContext.NodeContext | Scope.Scope
  const test = (name: string, body: (stopOne: Effect.Effect<void>) => Effect.Effect<void, unknown, Services>) =>
    it.scopedLive(name, () =>
      Effect.gen(function*() {
        const { client, stopOne, udp } = yield* backend
        yield* Effect.provide(body(stopOne), [Layer.succeed(Memcached, client), Layer.succeed(Feed.Udp, udp)])
      }).pipe(Effect.provide(NodeContext.layer)), 30_000)

  test("the first post creates the feed, and the newest comes first", () =>
    Effect.gen(function*() {
      expect(yield* texts).toEqual([])
      yield* post("one", "two\nlines")
      expect(yield* Feed.read("ada")).toEqual([activity("two\nlines"), activity("one")])
    }))

  test("two callers create the feed at once", () =>
    Effect.gen(function*() {
      yield* Effect.provide(post("mine"), rivalAfter("Prepend"))
      expect(yield* texts).toEqual(["mine", "rival"])
    }))

  test("a full feed refuses a post, until it is trimmed", () =>
    Effect.gen(function*() {
      const large = "x".repeat(400_000)
      yield* post(large, large)
      expect(yield* Effect.flip(post(large))).toBeInstanceOf(Feed.FeedFull)
      yield* Feed.trim("ada", 1)
      yield* post(large)
      expect(yield* texts).toHaveLength(2)
    }))

  test("a trim keeps a post that races with it", () =>
    Effect.gen(function*() {
      yield* post("one", "two", "three")
      yield* Effect.provide(Feed.trim("ada", 2), rivalAfter("Gets"))
      expect(yield* texts).toEqual(["rival", "three"])
    }))

  test("a status goes by the UDP client, and is stored even if it fits no datagram", () =>
    Effect.gen(function*() {
      yield* Effect.provide(Feed.setStatus("ada", activity("online")), onFirst("Set", () => Effect.die("sent by TCP")))
      yield* Feed.setStatus("bob", activity("z".repeat(2000)))
      expect(yield* awaitStatus("ada")).toEqual(activity("online"))
      expect(yield* awaitStatus("bob")).toEqual(activity("z".repeat(2000)))
    }))

  test("a post that was never sent is retried", () =>
    Effect.gen(function*() {
      const refused = onFirst("Prepend", () => new ConnectionError({ server: "test", sent: false }))
      yield* Effect.provide(post("one"), refused)
      expect(yield* texts).toEqual(["one"])
    }))

  test("a post whose reply is lost is not doubled", () =>
    Effect.gen(function*() {
      yield* post("one")
      const lost = new ConnectionError({ server: "test", operation: "Prepend", sent: true })
      const cut = onFirst("Prepend", (command, next) => Effect.zipRight(next(command), lost))
      const outcome = yield* Effect.exit(Effect.provide(post("two"), cut))
      expect(yield* texts).toEqual(["two", "one"])
      expect(outcome).toEqual(Exit.fail(lost))
    }))

  test("a read that hangs times out", () =>
    Effect.gen(function*() {
      const reading = yield* Effect.fork(Effect.provide(texts, onFirst("Get", () => Effect.never)))
      yield* TestClock.adjust("2 seconds")
      expect(yield* Effect.flip(Fiber.join(reading))).toMatchObject({ _tag: "TimeoutException" })
    }).pipe(Effect.provide(TestContext.TestContext)))

  test("with a server down, a user has both feed and status, or neither", (stopOne) =>
    Effect.gen(function*() {
      const users = Array.from({ length: 30 }, (_, n) => `user-${n}`)
      for (const user of users) {
        yield* Effect.all([Feed.post(user, activity("hi")), Feed.setStatus(user, activity("here")), awaitStatus(user)])
      }
      yield* stopOne
      const outcome = <A, E extends { _tag: string }, R>(read: Effect.Effect<A, E, R>) =>
        Effect.match(read, { onSuccess: () => "found", onFailure: (error) => error._tag })
      const outcomes = yield* Effect.forEach(
        users,
        (user) => Effect.all([outcome(Effect.head(Feed.read(user))), outcome(Effect.flatten(Feed.getStatus(user)))]),
        { concurrency: "unbounded" }
      )
      expect(new Set(outcomes.map(String))).toEqual(new Set(["found,found", "ConnectionError,ConnectionError"]))
    }))

  test("the log rebuilds the feed on other servers", () =>
    Effect.gen(function*() {
      const log = yield* Effect.flatMap(FileSystem.FileSystem, (fs) => fs.makeTempFileScoped())
      // The rival spoils the first `Cas`, which must not be replayed.
      const trim = Effect.provide(Feed.trim("ada", 2), rivalAfter("Gets"))
      yield* Effect.provide(Effect.all([post("one", "two"), trim, post("last")]), CommandLog.record(log))
      const { client } = yield* backend
      // Other writes shift the servers' tokens.
      yield* client.setMany(Array.from({ length: 30 }, (_, n) => [`other-${n}`, ""]))
      const replay = Effect.all([CommandLog.replay(log), texts])
      const [commands, feed] = yield* Effect.provideService(replay, Memcached, client)
      expect(feed).toEqual(["last", "rival", "two"])
      expect(commands.filter(({ _tag }) => _tag === "Cas")).toHaveLength(1)
    }))
})

import { FileSystem } from "@effect/platform"
import { NodeContext, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Layer } from "effect"
import { MemcachedAscii, MemcachedBinary, MemcachedUdp } from "effect-memcached"
import * as CommandLog from "./CommandLog.js"
import * as Feed from "./Feed.js"
import { localServer } from "./localServer.js"

const now = (text: string) => ({ text, at: new Date() })

const show = (label: string) =>
  Effect.flatMap(Feed.read("ada"), (feed) => Console.log(`${label}: ${feed.map(({ text }) => text).join(", ")}`))

const posts = Effect.gen(function*() {
  yield* Effect.all([Feed.post("ada", now("joined")), Feed.post("ada", now("said hello"))], { concurrency: 2 })
  yield* show("Two first posts at once")
  for (const text of ["wrote a note", "found a bug"]) yield* Feed.post("ada", now(text))
  yield* Feed.trim("ada", 2)
  yield* show("Two more, and a trim")
})

const statuses = Effect.gen(function*() {
  for (const [user, text] of [["ada", "online"], ["bob", "z".repeat(2000)]] as const) {
    yield* Feed.setStatus(user, now(text))
    // Nothing tells when a fire-and-forget write has landed.
    yield* Effect.sleep("100 millis")
    const status = yield* Effect.flatten(Feed.getStatus(user))
    yield* Console.log(`Status of ${user}: ${status.text.length} characters`)
  }
})

const main = Effect.gen(function*() {
  const log = yield* Effect.flatMap(FileSystem.FileSystem, (fs) => fs.makeTempFileScoped())
  const servers = [yield* localServer, yield* localServer]

  // Each layer's scope owns its connection pool, and closes it when the effect ends.
  const Tcp = MemcachedAscii.layer({ servers })
  const Udp = Layer.scoped(Feed.Udp, MemcachedUdp.make({ servers }))
  yield* Effect.provide(posts, Layer.provide(CommandLog.record(log), Tcp))
  yield* Effect.provide(statuses, [Tcp, Udp])

  yield* CommandLog.replay(log).pipe(
    Effect.tap((commands) => Console.log(`Logged: ${commands.map(({ _tag }) => _tag).join(" ")}`)),
    Effect.zipRight(show("Replayed on a new server, in the binary protocol")),
    Effect.provide(MemcachedBinary.layer({ servers: yield* localServer }))
  )
})

main.pipe(Effect.scoped, Effect.provide(NodeContext.layer), NodeRuntime.runMain)

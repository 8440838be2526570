// Commands are data: these record them to a file of JSON lines, and run that file again.
import { FileSystem } from "@effect/platform"
// The library's schemas are those of `effect` itself, not of `@effect/schema`.
import { Effect, Layer, Schema } from "effect"
import { Command, Memcached } from "effect-memcached"

const Line = Schema.parseJson(Command.Command)

/** Wraps the layer below, and logs each command that succeeds. A write whose reply was lost is not in the log. */
export const record = (path: string) =>
  Layer.unwrapEffect(Effect.gen(function*() {
    const fs = yield* FileSystem.FileSystem
    const append = (command: Command.Command) =>
      Schema.encode(Line)(command).pipe(
        Effect.flatMap((line) => fs.writeFileString(path, `${line}\n`, { flag: "a" })),
        Effect.orDie
      )
    // One command at a time, so that the log's order is the server's. That gives up pipelining.
    const mutex = yield* Effect.makeSemaphore(1)
    return Memcached.intercept((command, next) => mutex.withPermits(1)(Effect.tap(next(command), append(command))))
  }))

/**
 * A cas token means nothing to another server, or to the same one after a restart. A logged `Cas` did store its value,
 * and a replay has no other writer to guard against, so it becomes a `Set`.
 */
const replayable = (command: Command.Command): Command.Command => {
  if (command._tag !== "Cas") return command
  const { token: _, ...fields } = command
  return { ...fields, _tag: "Set" }
}

/** Rebuilds the items on empty, idle servers. The log must hold every write to its keys. Each `ttl` restarts. */
export const replay = (path: string) =>
  Effect.gen(function*() {
    const fs = yield* FileSystem.FileSystem
    const lines = (yield* fs.readFileString(path)).split("\n").filter((line) => line !== "")
    const commands = yield* Schema.decode(Schema.Array(Line))(lines)
    for (const command of commands) yield* Memcached.execute(replayable(command))
    return commands
  })

// One lock among real processes.
import { appendFileSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { expect } from "vitest"
import { Effect } from "../support/effect.js"
import { script } from "../support/script.js"
import { memcached, tempFolder } from "../support/servers.js"
import { slow, test, together, until } from "../support/test.js"
import { ITEM } from "./support.js"

/** None of these closes its layer or calls `process.exit`, so an exit shows that nothing keeps it alive. */
const program = (source: string) =>
  script(`
    import { MemcachedLock } from "effect-memcached"
    import { appendFileSync, writeSync } from "node:fs"
    const [servers, argument] = process.argv.slice(2)
    const say = (text) => Effect.sync(() => writeSync(1, "> " + text + "\\n"))
    const runtime = ManagedRuntime.make(MemcachedAscii.layer({ servers, timeout: "10 seconds" }))
    const run = (effect) => runtime.runPromise(Effect.matchEffect(effect, { onSuccess: () => say("done"), onFailure: (error) => say(error._tag) }))
    ${source}`)

slow(test)("processes never overlap, and end when their work has", function*() {
  const [server, log] = [yield* memcached(), join(yield* tempFolder, "log")]
  appendFileSync(log, "")
  const start = yield* program(`
    const note = (mark) => Effect.sync(() => appendFileSync(argument, mark))
    const work = Effect.all([note("("), Effect.sleep(20), note(")"), Effect.sleep(1)])
    for (let turn = 0; turn < 15; turn++) await run(MemcachedLock.withLock(work, "job", { ttl: "1 hour" }))`)
  const codes = yield* together(3, () => Effect.flatMap(start(server.address, log), ({ exitCode }) => exitCode))
  expect([codes, readFileSync(log, "utf8")]).toEqual([[0, 0, 0], "()".repeat(45)])
})

slow(test)("the lock passes on from a killed holder and from a frozen one, which learns of its loss", function*() {
  const server = yield* memcached()
  const start = yield* program(`
    const work = Effect.onInterrupt(Effect.andThen(say("holds"), Effect.never), () => say("stopped"))
    await run(Effect.andThen(say("waits"), MemcachedLock.withLock(work, "job", { ttl: argument })))`)
  const having = (line: string, { lines }) => until(() => lines.includes(line), 20_000)

  const killed = yield* start(server.address, "2 seconds")
  yield* having("holds", killed)
  const frozen = yield* start(server.address, "2 seconds")
  yield* having("waits", frozen)
  yield* Effect.sleep(200)
  expect(frozen.lines).toEqual(["waits"])
  killed.child.kill("SIGKILL")

  yield* having("holds", frozen)
  frozen.child.kill("SIGSTOP")
  const last = yield* start(server.address, "1 hour")
  yield* having("holds", last)
  const item = yield* server.raw(`gets ${ITEM}\r\n`)
  frozen.child.kill("SIGCONT")
  expect([yield* frozen.exitCode, frozen.lines]).toEqual([0, ["waits", "holds", "stopped", "LockLost"]])
  expect([yield* server.raw(`gets ${ITEM}\r\n`), last.lines]).toEqual([item, ["waits", "holds"]])
})

slow(test)("a release that keeps failing keeps no process alive", function*() {
  const server = yield* memcached()
  const start = yield* program(`
    const work = Effect.andThen(say("holds"), Effect.sleep(500))
    await run(MemcachedLock.withLock(work, "job", { ttl: "1 hour" }))`)
  const { exitCode, lines } = yield* start(server.address)
  yield* until(() => lines.length > 0, 20_000)
  yield* server.kill
  expect([yield* exitCode, lines]).toEqual([0, ["holds", "done"]])
})

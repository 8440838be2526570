// Runs the sessions recipe from docs/recipes.md against bad cookies, races, expiry and an outage.
import { Memcached, MemcachedAscii } from "effect-memcached"
import { resolve } from "node:path"
import { inspect } from "node:util"
import { expect } from "vitest"
import { writeBlocks } from "./support/blocks.js"
import { Duration, Effect, MAJOR, onTestClock, Option, TestClock } from "./support/effect.js"
import { allLayers } from "./support/layers.js"
import { addresses, several } from "./support/servers.js"
import { eventually, onEveryLayer, range, test, together } from "./support/test.js"

const { file } = writeBlocks("docs/recipes.md", MAJOR, resolve(`.cache/sessions-${MAJOR}`))
  .find(({ file }) => file.endsWith("sessions.ts"))
const { find, logIn, logOut, save } = await import(/* @vite-ignore */ file)

const session = { user: "u42", theme: "light" }

onEveryLayer((test) => {
  test("any cookie is no session, and saving to it makes none", function*() {
    for (const cookie of ["", "a b", "a\r\nflush_all", "\ud800", "é".repeat(5000)]) {
      expect([yield* save(cookie, session), yield* find(cookie), yield* logOut(cookie)])
        .toEqual([false, Option.none(), false])
    }
  })

  test("no request that races a logout brings the session back", function*() {
    const tokens = yield* together(50, () => logIn(session))
    const race = (token) => together(5, (step) => step === 2 ? logOut(token) : save(token, session))
    yield* together(50, (index) => race(tokens[index]))
    expect((yield* Effect.forEach(tokens, find)).filter(Option.isSome)).toEqual([])
  })
})

onEveryLayer((test) =>
  test("a session slides with each request, and then ends for good", function*() {
    yield* onTestClock(Effect.gen(function*() {
      const [token, unused, saved] = yield* Effect.forEach(range(3), () => logIn(session))
      yield* save(saved, session)
      for (const _ of range(3)) {
        yield* TestClock.adjust(Duration.minutes(29))
        expect(yield* find(token)).toEqual(Option.some(session))
      }
      yield* TestClock.adjust(Duration.minutes(30))
      for (const ended of [token, unused, saved]) {
        expect([yield* save(ended, session), yield* find(ended)]).toEqual([false, Option.none()])
      }
    }))
  }), allLayers.filter(({ name }) => name === "memory"))

test("an outage is an error that holds no token, even with failover", function*() {
  const servers = yield* several(2)
  const client = yield* MemcachedAscii.make({ servers: addresses(servers), failover: true, timeout: "10 seconds" })
  const run = Effect.provideService(Memcached, client)
  const tokens = yield* run(together(50, () => logIn(session)))
  yield* servers[0].kill
  yield* eventually(Effect.flip(client.version()))
  yield* Effect.ignore(client.version())
  const outcomes = (call) =>
    run(
      Effect.forEach(tokens, (token) => Effect.match(call(token), { onSuccess: String, onFailure: (error) => error }))
    )
  const finding = (token) => Effect.map(find(token), Option.isSome)
  for (const call of [finding, (token) => save(token, session), logOut]) {
    const all = yield* outcomes(call)
    expect(new Set(all.map((outcome) => outcome._tag ?? outcome))).toEqual(new Set(["true", "ConnectionError"]))
    const reported = all.map((outcome) => outcome.message + inspect(outcome)).join()
    expect(tokens.filter((token) => reported.includes(token.slice(0, 12)))).toEqual([])
  }
})

// Which of a lookup's failures Effect 3 logs as unhandled.
import { MemcachedMemory } from "effect-memcached"
import { expect } from "vitest"
import { counting } from "../support/caches.js"
import { Effect, LogLevel, Option } from "../support/effect.js"
import { logged, test } from "../support/test.js"

const unhandledIn = (effect) =>
  Effect.map(
    logged(Effect.withUnhandledErrorLogLevel(Effect.exit(effect), Option.some(LogLevel.Error))),
    ({ lines }) => lines.filter((line) => line.includes("unhandled"))
  )

test("a failure that a caller is given is not logged as unhandled, though one of the lookup's own forks is", function*() {
  const forking = Effect.as(Effect.andThen(Effect.fork(Effect.fail("lost")), Effect.sleep(10)), "v")
  for (const [lookup, count] of [[Effect.fail("down"), 0], [Effect.die("bug"), 0], [forking, 2]]) {
    const cache = yield* counting(() => lookup).on(MemcachedMemory.make())
    expect(yield* unhandledIn(Effect.all([Effect.exit(cache.get("a")), cache.getMany(["b"])]))).toHaveLength(count)
  }
})

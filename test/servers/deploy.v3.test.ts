// A process on the first release, taken from the repository's history, shares a cache with one on today's code.
import { Codec, Memcached, MemcachedAscii, MemcachedCache } from "effect-memcached"
import { execSync } from "node:child_process"
import { expect } from "vitest"
import { slotsOf } from "../../src/internal/cache/entry.js"
import { Effect, Fiber } from "../support/effect.js"
import { proxy } from "../support/proxy.js"
import { memcached } from "../support/servers.js"
import { test, together } from "../support/test.js"

const RELEASE = "3e84129"
const SLOT = slotsOf("c")("k")
execSync(`mkdir -p .cache/released && git archive ${RELEASE} src | tar -x -C .cache/released`)
const Old = await import(/* @vite-ignore */ `${process.cwd()}/.cache/released/src/index.ts`)

for (const [first, staleFor] of [["old"], ["new"], ["old", "1 hour"], ["new", "1 hour"]]) {
  test(`with the ${first} release first${staleFor ? ", and stale values" : ""}, a lookup runs at most twice`, function*() {
    const server = yield* memcached()
    // The new release is far from the server, so that the old one gets in between its steps.
    const far = yield* proxy(server)
    far.faults.delay = 40
    let lookups = 0
    const lookup = () => Effect.suspend(() => Effect.delay(Effect.succeed(`v${++lookups}`), 300))
    const open = (library, { address: servers }) =>
      Effect.provideServiceEffect(
        library.MemcachedCache.make({ name: "c", codec: library.Codec.string, ttl: "1 second", staleFor, lookup }),
        library.Memcached,
        library.MemcachedAscii.make({ servers })
      )
    const [old, fresh] = [
      yield* together(4, () => open(Old, server)),
      yield* together(4, () => open({ Codec, Memcached, MemcachedAscii, MemcachedCache }, far))
    ]
    const caches = first === "old" ? [...old, ...fresh] : [...fresh, ...old]
    const client = yield* MemcachedAscii.make({ servers: server.address })
    for (const phase of ["cold", "expired", "dropped meanwhile"]) {
      const before = lookups
      const drops = phase === "dropped meanwhile"
      if (drops) yield* Effect.fork(Effect.delay(client.delete(SLOT), 30))
      yield* together(160, (i) => Effect.delay(caches[i % 8].get("k"), (i % 8 < 4 ? 0 : 60) + i))
      expect(drops ? [1, 2, 3, 4] : [1, 2], phase).toContain(lookups - before)
      expect(new Set(yield* together(8, (i) => caches[i].get("k"))).size, phase).toBe(1)
      // Or the server would drop the entry at some moment of the next phase, by its own clock.
      expect(yield* client.touch(SLOT, { ttl: "1 hour" })).toBe(true)
      yield* Effect.sleep(1050)
    }
    for (const [writer, reader] of [[old[0], fresh[0]], [fresh[0], old[0]]]) {
      yield* writer.set("k", "set")
      expect(yield* reader.get("k")).toBe("set")
      yield* writer.invalidate("k")
      const slow = yield* Effect.fork(reader.get("k"))
      yield* Effect.delay(writer.set("k", "wins"), 100)
      yield* Fiber.join(slow)
      expect(yield* reader.get("k")).toBe("wins")
    }
  })
}

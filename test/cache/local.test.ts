// The LRU of the cache's local tier.
import { MemcachedMemory } from "effect-memcached"
import { expect, it, vi } from "vitest"
import { Lru } from "../../src/internal/cache/lru.js"
import { counting } from "../support/caches.js"
import { Effect } from "../support/effect.js"
import { seeded } from "../support/random.js"
import { range, test } from "../support/test.js"

it("the local tier's order is that of a list, over 20,000 random steps", () => {
  const { below } = seeded(1)
  const [lru, list] = [new Lru(20), []]
  const take = (key) =>
    list.some(([name]) => name === key) ? list.splice(list.findIndex(([name]) => name === key), 1) : []
  for (const value of range(20_000)) {
    const [key, action] = [`${below(40)}`, below(4)]
    if (action === 0) expect(lru.delete(key)).toBe(take(key)[0]?.[1])
    if (action === 1) expect(lru.get(key)).toBe(take(key).map((entry) => (list.push(entry), entry[1]))[0])
    if (action < 2) continue
    take(key)
    expect(lru.set(key, value)).toBe(list.push([key, value]) > 20 ? list.shift()[1] : undefined)
  }
})

// Each delete leaves a hole in the Map's bucket, which later hits must step over.
test("a hit in the local tier deletes nothing from a Map", function*() {
  const cache = yield* counting(undefined, { local: { capacity: 10, ttl: "1 hour" } }).on(MemcachedMemory.make())
  yield* cache.getMany(["hot", "other"])
  const deletes = vi.spyOn(Map.prototype, "delete")
  const hits = yield* Effect.ensuring(
    Effect.map(Effect.forEach(range(100), (i) => cache.get(i % 2 ? "hot" : "other")), () => deletes.mock.calls.flat()),
    Effect.sync(() => deletes.mockRestore())
  )
  expect(hits).not.toContain("hot")
})

import { Memcached } from "effect-memcached"
import { expect } from "vitest"
import { DateTime, Duration, Effect } from "../support/effect.js"
import { eventually, onEveryLayer } from "../support/test.js"
import { allLayersAndTls } from "../support/tls.js"

const present = (keys: Array<string>) => Effect.map(Memcached.getMany(keys), (found) => [...found.keys()])

onEveryLayer((test) => {
  test("zero and the past are gone at once", function*() {
    for (const expiry of [{ ttl: Duration.zero }, { ttl: "-5 seconds" }, { expiresAt: new Date(0) }] as const) {
      yield* Memcached.setMany({ set: "old", touch: "old", gat: "old" })
      yield* Memcached.set("set", "new", expiry)
      expect(yield* Memcached.touch("touch", expiry)).toBe(true)
      expect((yield* Memcached.getAndTouch("gat", expiry))._tag).toBe("Some")
      expect(yield* Memcached.increment("count", 1, { ...expiry, initial: 3 })).toBe(3n)
      expect(yield* present(["set", "touch", "gat", "count"])).toEqual([])
    }
  })

  test("a far expiry is not lost at once", function*() {
    const far = [
      ...["30 days", "2592001 seconds", "180 days", "10000 weeks", Duration.infinity].map((ttl) => ({ ttl })),
      ...[new Date("2040-01-01"), DateTime.unsafeMake("2200-01-01")].map((expiresAt) => ({ expiresAt }))
    ]
    for (const expiry of far) {
      yield* Memcached.flush()
      yield* Memcached.set("set", "v", expiry)
      yield* Memcached.set("touch", "v")
      yield* Memcached.touch("touch", expiry)
      yield* Memcached.increment("count", 1, { ...expiry, initial: 0 })
      expect(yield* present(["set", "touch", "count"])).toHaveLength(3)
    }
  })

  test("items expire on time, and a delayed flush comes later", function*() {
    const soon = { ttl: "2500 millis" } as const
    yield* Memcached.setMany({ plain: "v", appended: "v", kept: "v" }, soon)
    yield* Memcached.set("fraction", "v", { ttl: "1 millis" })
    yield* Memcached.set("dated", "v", { expiresAt: new Date(Date.now() + 2500) })
    yield* Memcached.increment("count", 1, { ...soon, initial: 0 })
    yield* Memcached.append("appended", "v")
    yield* Memcached.touch("kept", {})
    yield* Memcached.flush({ delay: "40 days" })
    const keys = ["plain", "appended", "dated", "count", "kept"]
    expect(yield* present(keys)).toEqual(keys)
    yield* eventually(Effect.filterOrFail(present([...keys, "fraction"]), (left) => left.length <= 1))
    expect(yield* present(keys)).toEqual(["kept"])
    yield* Memcached.flush({ delay: "1 second" })
    yield* eventually(Effect.filterOrFail(present(keys), (left) => left.length === 0))
  })
}, allLayersAndTls)

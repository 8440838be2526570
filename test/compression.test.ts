// However many values are compressed at once, only a few zlib streams are open.
import { Codec } from "effect-memcached"
import { AsyncLocalStorage, createHook } from "node:async_hooks"
import { deflateSync, Inflate } from "node:zlib"
import { expect, onTestFinished, vi } from "vitest"
import { Effect, Fiber, Schema } from "./support/effect.js"
import { fails, range, test, together } from "./support/test.js"

/** Counts the streams that are opened, and the most that are open at once. */
const watchStreams = () => {
  const counts = { opened: 0, most: 0 }
  const closed = new Set<object>()
  const zlib = Object.getPrototypeOf(Inflate.prototype)
  const base = Object.getPrototypeOf(zlib)
  const destroy = base._destroy
  const spy = vi.spyOn(base, "_destroy").mockImplementation(function(...args) {
    closed.add(this)
    return destroy.apply(this, args)
  })
  const hook = createHook({
    init(_, type) {
      if (type === "ZLIB") counts.most = Math.max(counts.most, ++counts.opened - closed.size)
    }
  }).enable()
  onTestFinished(() => {
    hook.disable()
    spy.mockRestore()
  })
  return counts
}

const text = "abc".repeat(700)
const own = Codec.compressed(Codec.string)

test("many writes and reads at once, of any codec, share a few streams", function*() {
  const codecs = [own, Codec.php(Schema.String), Codec.python(Schema.String, { threshold: 0 })]
  const counts = watchStreams()
  yield* together(90, (n) =>
    Effect.gen(function*() {
      const codec = codecs[n % 3]
      expect(yield* codec.decode("k", yield* codec.encode(`${n}${text}`))).toBe(`${n}${text}`)
    }))
  expect(counts).toEqual({ opened: 180, most: 4 })
})

test("so do the readers of an item that inflates past maxSize", function*() {
  const item = { flags: 256, value: deflateSync(new Uint8Array(200_000)) }
  const counts = watchStreams()
  yield* together(50, () => fails("DecodeError", Codec.compressed(Codec.bytes, { maxSize: 100_000 }).decode("k", item)))
  expect(counts).toEqual({ opened: 50, most: 4 })
})

test("a caller that is interrupted opens no stream later, and loses no permit", function*() {
  const counts = watchStreams()
  const callers = yield* Effect.fork(together(100, () => own.encode(text)))
  while (counts.opened === 0) yield* Effect.yieldNow()
  yield* Fiber.interrupt(callers)
  yield* together(10, () => own.encode(text))
  expect(counts.opened).toBeLessThan(60)
  counts.most = 0
  yield* together(10, () => own.encode(text))
  expect(counts.most).toBe(4)
})

test("a caller that waits for a stream goes on in its own async context", function*() {
  const [store, codec] = [new AsyncLocalStorage(), Codec.compressed(Codec.string)]
  const work = Effect.map(codec.encode("a".repeat(2_000_000)), () => store.getStore())
  const requests = Effect.promise(() => Promise.all(range(40).map((i) => store.run(i, () => Effect.runPromise(work)))))
  expect(yield* requests).toEqual(range(40))
})

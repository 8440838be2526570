// The client's chaos run on each TCP layer, and mutation tests which show that a run detects a broken client.
import { MemcachedAscii } from "effect-memcached"
import { describe, expect, vi } from "vitest"
import { Session } from "../../src/internal/engine/protocol/session.js"
import { Effect } from "../support/effect.js"
import { tcpLayers } from "../support/layers.js"
import { slow, test } from "../support/test.js"
import { tlsLayers } from "../support/tls.js"
import { chaos } from "./chaos.js"

const seed = Number(process.env.CHAOS_SEED ?? 1)
const short = { commands: 40_000, faults: 25, seed }
const size = process.env.CHAOS === "long" ? { commands: 1_000_000, faults: 500, seed } : short

describe.each([...tcpLayers, ...tlsLayers])("$name", ({ make, name, start }) => {
  slow(test)("nothing goes wrong under chaos", function*() {
    const report = yield* chaos(make, { ...size, start })
    console.log(name, JSON.stringify(report))
    expect(report).toMatchObject({ wrongValues: 0, doubledWrites: 0, leftWaiting: 0, defects: 0, socketsLeft: 0 })
    expect(report.faults).toBe(size.faults)
    expect(report.commands).toBeGreaterThanOrEqual(size.commands)
    expect(report.succeeded).toBeGreaterThan(report.failed)
    expect(Math.min(report.failed, report.interrupted)).toBeGreaterThan(0)
  })
})

slow(test)("the run notices when reply matching is broken", function*() {
  // The classic mistake: an interrupted caller's reply goes to the next request in the pipeline.
  const { receive } = Session.prototype
  const broken = vi.spyOn(Session.prototype, "receive").mockImplementation(function(...args) {
    for (let index = 0; index + 1 < this.pending.length; index++) {
      const [gone, next] = [this.pending.peek(index), this.pending.peek(index + 1)]
      if (gone.settled || gone.op !== next.op || !gone.receiver.abandoned()) continue
      const [first, second] = [gone, next].map(({ index, receiver }) => ({ index, receiver }))
      Object.assign(gone, second)
      Object.assign(next, first)
    }
    return receive.apply(this, args)
  })
  yield* Effect.addFinalizer(() => Effect.sync(() => broken.mockRestore()))
  expect((yield* chaos(MemcachedAscii.make, short)).wrongValues).toBeGreaterThan(0)
})

slow(test)("the run notices when every failure is retried", function*() {
  const report = yield* chaos(MemcachedAscii.make, { ...short, mayRetry: (error) => error._tag !== "NotStored" })
  expect(report.doubledWrites).toBeGreaterThan(0)
})

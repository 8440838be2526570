// An upper bound for any Effect client: no I/O, and each call is one `Effect.async` resumed in a later event-loop
// iteration.
import { Effect } from "effect"
import type { Turn } from "./rows.js"

const waiting: Array<(effect: Effect.Effect<void>) => void> = []

// Resumes a hundred at a time, which is faster than all at once.
const resumeSome = () => {
  for (const resume of waiting.splice(0, 100)) resume(Effect.void)
  if (waiting.length > 0) setImmediate(resumeSome)
}

const call = Effect.async<void>((resume) => {
  if (waiting.push(resume) === 1) setImmediate(resumeSome)
})

/** Effect without I/O as a contender. */
export const effectAlone = (servers: Array<string>) => async (turn: Turn) => {
  const { callers, latency, work } = turn.row
  if (work !== "get" || latency || servers.length > 1) return "unsupported"
  const caller = Effect.gen(function*() {
    for (let startedAt = turn.next(); startedAt > 0; startedAt = turn.next()) {
      turn.calls++
      yield* call
      turn.done(startedAt)
    }
  })
  await Effect.runPromise(Effect.replicateEffect(caller, callers, { concurrency: "unbounded", discard: true }))
}

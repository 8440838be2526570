import { expect, test } from "vitest"
import { KeyRequest } from "../../../src/internal/cache/keyRequest.js"
import * as rules from "../../../src/internal/cache/miss/step.js"
import { slow } from "../../support/test.js"
import { search } from "./world.js"

const SEEDS = process.env.CHAOS === "long" ? 100_000 : 1500

const searchAll = (rules, reliable: boolean, mixed = false) => {
  const transitions = new Set<string>()
  for (let seed = 1; seed <= SEEDS; seed++) {
    try {
      for (const transition of search(rules, seed, reliable, mixed)) transitions.add(transition)
    } catch (error) {
      throw new Error(`seed ${seed}: ${error.message}`, { cause: error })
    }
  }
  return transitions
}

slow(test)("on a reliable network every promise holds after every step", () => {
  expect(searchAll(rules, true)).toContain("Electing Polling")
})

slow(test)("with lost replies, late replies and hung lookups, no value is old and nobody is left waiting", () => {
  const moves = [...searchAll(rules, false)].map((pair) => pair.split(" ")).filter(([from, to]) => from !== to)
  const from = (state: string) => moves.filter((move) => move[0] === state).map((move) => move[1]).sort().join(" ")
  expect(["Acquiring", "Polling", "Queued", "Electing", "Running", "Storing", "Releasing"].map(from)).toEqual([
    "Done Polling Queued Releasing",
    "Acquiring Done Queued",
    "Done Electing Releasing Running",
    "Acquiring Done Polling Queued Releasing Running",
    "Done Queued Releasing Storing",
    "Done Releasing",
    "Done"
  ])
})

slow(test.each([true, false]))(
  "with tags, versions, chunks, stale values and refreshes too (reliable: %s)",
  (reliable) => {
    expect(searchAll(rules, reliable, true)).toContain("Polling Done")
  }
)

const withEvents = (change) => ({
  ...rules,
  step: (state, event, inputs) => rules.step(state, change(event, state), inputs)
})

const without = (tag: string, reply: string) => ({
  ...rules,
  step: (state, event, inputs) => {
    const next = rules.step(state, event, inputs)
    return next.at(-1)._tag !== tag ? next : [rules.step(next[0], { _tag: reply }, inputs)[0], ...next.slice(1, -1)]
  }
})

test.each([
  ["any lookup counts as current", { ...rules, isCurrent: () => true }, "older than a write"],
  [
    "every election is won",
    withEvents((event, { _tag }) => ({ ...event, mayHaveWon: event.mayHaveWon || _tag === "Electing" })),
    "more often"
  ],
  ["no heartbeat is renewed", without("SetHeartbeat", "HeartbeatWritten"), "more often"],
  ["no lease is given up", without("Release", "WriteEnded"), /left (waiting|behind)/],
  ["a moved lease counts as lost", without("Reread", "WriteEnded"), "was dropped"],
  [
    "a value is stored over any lease",
    withEvents((event, { _tag, handle }) =>
      _tag === "Storing" && event.entry?.lease ? { ...event, entry: { ...event.entry, lease: handle } } : event
    ),
    "over a later write"
  ]
])("the search notices if %s", (_, broken, promise) => expect(() => searchAll(broken, true)).toThrow(promise))

class Unvalidating extends KeyRequest {
  setRead(entry, error) {
    super.setRead(entry && { ...entry, fingerprint: this.fingerprint }, error)
  }
}

class NeverRevalidating extends KeyRequest {
  setRead(entry, error) {
    super.setRead(entry, error)
    if (!Number.isNaN(this.fingerprint)) this.mismatchedRead = undefined
  }
}

const ignoringFingerprints = {
  ...rules,
  step: (state, event, inputs) => rules.step(state, event, { ...inputs, fingerprint: undefined })
}

test.each([
  [
    "an entry of any fingerprint is served",
    { ...rules, RequestClass: Unvalidating },
    /older than a write|over a later write/
  ],
  [
    "an entry is replaced before the generations are read again",
    { ...rules, RequestClass: NeverRevalidating },
    "pushed a current entry out"
  ],
  [
    "a flight takes a lease of another fingerprint for its own",
    ignoringFingerprints,
    /more often|over a later write|current entry/
  ]
])(
  "the mixed search notices if %s",
  (_, broken, promise) => expect(() => searchAll(broken, true, true)).toThrow(promise)
)

test("the search notices if a caller in an outage waits for no running lookup", () => {
  expect(() => searchAll({ ...rules, mustAwaitNext: () => false }, false)).toThrow("a second lookup")
})

import { expect, it } from "vitest"
import { Reassembler } from "../../src/internal/engine/protocol/datagram.js"
import { seeded } from "../support/random.js"
import { range } from "../support/test.js"

const datagram = (sequence: number, count: number, text: string) =>
  Buffer.concat([Buffer.of(0, 1, sequence >> 8, sequence, count >> 8, count, 0, 0), Buffer.from(text)])

it("is whole exactly when every fragment has come, in any order and however often", () => {
  const { below } = seeded(1)
  for (let round = 0; round < 500; round++) {
    const fragments = range(1 + below(20)).map((i) => `<${i}>`)
    const reassembler = new Reassembler(1000)
    const missing = new Set(fragments.keys())
    while (missing.size > 0) {
      const sequence = below(fragments.length)
      missing.delete(sequence)
      const result = reassembler.add(datagram(sequence, fragments.length, fragments[sequence]))
      expect(String(result)).toBe(missing.size > 0 ? "incomplete" : fragments.join(""))
    }
  }
})

it.each([
  ["a fragment", datagram(0, 3, "B")],
  ["the count", datagram(1, 4, "B")],
  ["the count, of a reply in one fragment", datagram(0, 1, "B")]
])("is never whole once two copies differ in %s", (_, other) => {
  const reassembler = new Reassembler(1000)
  const reply = (text: string) => range(3).map((i) => datagram(i, 3, text))
  const results = [datagram(0, 3, "A"), other, ...reply("B").reverse(), ...reply("A")].map((each) =>
    reassembler.add(each)
  )
  expect(new Set(results)).toEqual(new Set(["incomplete"]))
})

it("any datagrams give a message within the limit, a wait or a rejection", () => {
  const { below, pick } = seeded(2)
  const ends = new Set()
  for (let round = 0; round < 3000; round++) {
    const reassembler = new Reassembler(100)
    const number = () => pick([0, 1, 2, 3, 65535, below(65536)])
    let result
    for (let i = 0; i < 50; i++) {
      result = reassembler.add(datagram(number(), number(), "x".repeat(below(60))))
      if (result !== "incomplete") break
    }
    if (typeof result !== "string") expect(result.length).toBeLessThanOrEqual(100)
    ends.add(typeof result === "string" ? result : "message")
  }
  expect(ends).toEqual(new Set(["message", "incomplete", "tooLarge"]))
})

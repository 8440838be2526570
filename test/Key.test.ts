// `Key.escape`, on random text.
import { Key } from "effect-memcached"
import fc from "fast-check"
import { expect, it } from "vitest"
import { checkKey } from "../src/internal/input/key.js"

const unit = fc.constantFrom(
  "a",
  "%",
  "2",
  "0",
  " ",
  "\n",
  "\0",
  "\x85",
  "é",
  "🙂",
  "\ud83d",
  "\ude42",
  "#",
  "u",
  "\uFFFD"
)
const text = fc.tuple(fc.constantFrom("", "é".repeat(70), "x".repeat(300)), fc.array(unit, { maxLength: 4 }))
  .map(([start, end]) => start + end.join(""))

it("gives valid keys that leave room for a prefix, and never the same for two texts", () => {
  const texts = new Set(fc.sample(text, { seed: 1, numRuns: 20_000 }))
  const keys = new Set([...texts].map(Key.escape))
  expect(keys.size).toBe(texts.size)
  for (const key of keys) checkKey(key, "p".repeat(100))
  for (const key of keys) expect(Key.escape(key) === key).toBe(!key.includes("%"))
})

it("lets an untyped number through, as from JSON, for a key to be built with", () =>
  expect(`user:${Key.escape(42)}`).toBe("user:42"))

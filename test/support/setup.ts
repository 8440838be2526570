// Vitest's setup file: makes `toEqual` compare Options by their contents.
import { expect } from "vitest"
import { Equal, Option } from "./effect.js"

// Effect's equality testers compare the bytes inside an Option by reference, and vitest's defaults do not allow for
// cached hashes.
expect.addEqualityTesters([
  function(a, b, testers) {
    if (!Option.isOption(a) || !Option.isOption(b)) return undefined
    return Option.isSome(a) && Option.isSome(b) ? this.equals(a.value, b.value, testers) : Equal.equals(a, b)
  }
])

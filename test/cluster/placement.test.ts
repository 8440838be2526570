import { expect, it } from "@effect/vitest"
import { toByteString } from "../../src/internal/bytes.js"
import { hashes } from "../../src/internal/cluster/hash.js"
import { placement } from "../../src/internal/cluster/placement.js"
import vectors from "../fixtures/placement.json" with { type: "json" }

const keys = vectors.keys.map(toByteString)

it("has all of libmemcached's answers", () => {
  expect(Object.values(vectors.hashes).flat()).toHaveLength(1000)
  expect(vectors.cases.flatMap(({ indexes }) => indexes)).toHaveLength(8000)
})

it.each(Object.entries(vectors.hashes))("hashes as libmemcached: %s", (name, expected) => {
  expect(keys.map((key) => hashes[name](key))).toEqual(expected)
})

it.each(vectors.cases)("places as libmemcached: $distribution, $hash, $servers", (given) => {
  expect(keys.map(placement(vectors.serverLists[given.servers], given))).toEqual(given.indexes)
  if (given.hash !== (given.distribution === "ketama-weighted" ? "md5" : "default")) return
  expect(keys.map(placement(vectors.serverLists[given.servers], { ...given, hash: undefined }))).toEqual(given.indexes)
})

import { createHash } from "node:crypto"
import { expect, it } from "vitest"
import { hashes } from "../../src/internal/engine/cluster/hash.js"
import { md5 } from "../../src/internal/engine/cluster/md5.js"
import { placement } from "../../src/internal/engine/cluster/placement.js"
import { toByteString } from "../../src/internal/engine/protocol/bytes.js"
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

it("computes MD5 as node:crypto does, at every length around its blocks", () => {
  for (let length = 0; length <= 300; length++) {
    const bytes = Buffer.from(Array.from({ length }, (_, i) => i * 37 + length))
    const digest = createHash("md5").update(bytes).digest()
    expect([...md5(bytes.toString("latin1"))]).toEqual([0, 4, 8, 12].map((at) => digest.readUInt32LE(at)))
  }
})

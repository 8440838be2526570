// Checks that cost grows linearly with size: if it does, the cost per unit stays level.
import { Effect } from "effect"
import { execFileSync } from "node:child_process"
import { resolve } from "node:path"
import * as Library from "../../dist/index.js"
import { memcached } from "../support/servers.js"
import { median, print } from "./report.js"
import { check } from "./rows.js"

const LAYERS = ["Ascii", "Binary", "Meta"]

const millisOf = (effect) =>
  Effect.gen(function*() {
    const times: Array<number> = []
    for (let round = 0; round < 9; round++) {
      const start = performance.now()
      yield* effect
      times.push(performance.now() - start)
    }
    return median(times)
  })

const manyKeys = (count: number) => {
  const entries = Array.from({ length: count }, (_, i) => [`scale:${i}`, "v".repeat(100)])
  const keys = entries.map(([key]) => key)
  const work = (client) =>
    Effect.zipRight(client.setMany(entries), Effect.map(client.getMany(keys), ({ size }) => check(size === count)))
  return { name: `setMany and getMany of ${count.toLocaleString("en")} keys, µs a key`, units: count / 1000, work }
}

const largeValue = (megabytes: number) => {
  const value = new Uint8Array(megabytes * 1e6).fill(7)
  const work = (client) =>
    Effect.zipRight(
      client.set("scale", value),
      Effect.map(client.getBytes("scale"), (found) => check(Buffer.compare(found.value, value) === 0))
    )
  return { name: `set and getBytes of ${megabytes} MB, ms a MB`, units: megabytes, work }
}

/** Measures one large miss, in a separate process so that the peak memory is its own. */
const missesAt = (address: string, kind: string, major: number, size: number) =>
  execFileSync(process.execPath, ["test/bench/misses.mjs", address, kind, `${size}`], {
    env: { ...process.env, MAJOR: `${major}`, BUILD: resolve("dist") },
    encoding: "utf8"
  }).trim()

/** Measures and prints the scaling tables. */
export const scaling = Effect.gen(function*() {
  const { address } = yield* memcached({ args: ["-I", "12m", "-m", "512"] })
  const options = { servers: address, maxItemSize: 12 * 2 ** 20 }
  const clients = yield* Effect.forEach(LAYERS, (name) => Library[`Memcached${name}`].make(options))
  const sizes = [...[10_000, 30_000, 100_000].map(manyKeys), ...[1, 3, 10].map(largeValue)]
  const body = yield* Effect.forEach(sizes, ({ name, units, work }) =>
    Effect.map(
      Effect.forEach(clients, (client) => millisOf(work(client))),
      (times) => [name, ...times.map((time) => (time / units).toFixed(1))]
    ))
  print("Cost by size", ["Work", "ASCII", "Binary", "Meta"], body)
  const misses = (kind: string) =>
    [3, 4].flatMap((major) => [10_000, 100_000].map((size) => missesAt(address, kind, major, size)))
  print(
    "A cache's misses by size: µs for each, and the peak of the process in MB",
    ["Work", "Effect 3, 10,000", "100,000", "Effect 4, 10,000", "100,000"],
    ["keys", "keys by lookupMany", "waiters", "depth"].map((kind) => [kind, ...misses(kind)])
  )
})

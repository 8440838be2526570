// The clients that the benchmark compares, and the rows that each runs. A peer (another npm library) is tried in
// several set-ups, and its best on each row counts.
import { dependsOnMajor, type Row } from "./rows.js"

const ours = (...args: Array<unknown>) => async () => (await import("./ours.js")).ours(...args)
const peer = (name: string, ...args: Array<unknown>) => async () => (await import("./peers.js"))[name](...args)
const cache = (name: string) => async () => (await import("./caches.js"))[name]

const peers = [
  ...[1, 4].map((copies) => ({ kind: "peer", name: "memcache", load: peer("memcache", copies) })),
  ...[1, 4].map((copies) => ({ kind: "peer", name: "memjs", lacksTls: true, load: peer("memjsClient", copies) })),
  ...[10, 100].map((size) => ({ kind: "peer", name: "memcached", lacksTls: true, load: peer("memcached", size) })),
  ...[[1, true], [1, false], [4, true]].map((setUp) => ({
    kind: "peer",
    name: "memcache-client",
    load: peer("memcacheClient", ...setUp)
  }))
]

const web = ({ work }: Row) => work === "web"
const loopback = ({ app }: Row) => !app

const variant = (name: string, module: string, options?: object) => ({
  kind: "variant",
  name,
  load: ours(module, options),
  runs: (row: Row) => row.variants,
  extra: true
})

const CACHE_VARIANTS = {
  "one tag": { tags: () => ["shop:1"] },
  "a tag for each key": { tags: (key: string) => [key] },
  "a version": { version: 2 }
}

const onMajor = (major: number) =>
  [
    { kind: "ours", name: `ASCII, Effect ${major}`, load: ours("MemcachedAscii") },
    { kind: "ours", name: `Binary, Effect ${major}`, load: ours("MemcachedBinary"), extra: true },
    { kind: "ours", name: `Meta, Effect ${major}`, load: ours("MemcachedMeta"), extra: true },
    {
      kind: "telemetry",
      name: `ASCII with telemetry, Effect ${major}`,
      load: ours("MemcachedAscii", { telemetry: true }),
      runs: (row: Row) => web(row) && !row.deployed
    },
    ...Object.entries(CACHE_VARIANTS).map(([name, options]) => ({
      kind: "cacheVariant",
      name: `Cache with ${name}, Effect ${major}`,
      load: ours("MemcachedAscii", {}, { name: name.at(-1), ...options }),
      runs: ({ work }: Row) => work === "hit",
      extra: true
    })),
    { kind: "limit", name: `No cache, Effect ${major}`, load: cache("noCache"), runs: web },
    { kind: "peer", name: "cache-manager", lacksTls: true, load: cache("cacheManager"), runs: web },
    { kind: "peer", name: "bentocache", load: cache("bentocache"), runs: web },
    ...peers.map((peer) => ({ ...peer, runs: (row: Row) => major === 3 || dependsOnMajor(row) }))
  ].map((contender) => ({ major, ...contender }))

/** `extra` marks the contenders that are not part of the default run. */
const all = [
  ...onMajor(3),
  ...onMajor(4),
  variant("ASCII, deadline", "MemcachedAscii", { deadline: "10 seconds" }),
  variant("UDP ASCII", "MemcachedUdp"),
  variant("UDP binary", "MemcachedUdp", { protocol: "binary" }),
  variant("ASCII, pool of 4", "MemcachedAscii", { pool: { size: 4 } }),
  variant("ASCII, unmerged", "MemcachedAscii", { mergeReads: false }),
  variant("ASCII, telemetry", "MemcachedAscii", { telemetry: true }),
  ...[
    { name: "libmemcached", load: async () => (await import("./native.js")).native },
    { name: "Bare socket", load: async () => (await import("./bare.js")).bare },
    { name: "Effect 3, no I/O", load: async () => (await import("./effectAlone.js")).effectAlone }
  ].map((limit) => ({ ...limit, kind: "limit", runs: loopback, extra: true }))
].map(({ lacksTls, runs = () => true, ...contender }) => (
  { major: 3, runs: (row: Row) => runs(row) && !(lacksTls && row.deployed), ...contender }
))

/**
 * Every contender. Each of this library's set-ups is repeated for the `--beside` build, with the original's name in
 * `other`.
 */
export const contenders = [
  ...all,
  ...all.filter(({ kind }) => kind !== "peer" && kind !== "limit")
    .map((own) => ({ ...own, kind: "other", name: `${own.name}, other build`, other: own.name }))
]

// Who runs. A peer is tried in several set-ups, and its best on each row counts.
const ours = (module: string, options?: object) => async () => (await import("./ours.js")).ours(module, options)
const peer = (name: string, ...args: Array<unknown>) => async () => (await import("./peers.js"))[name](...args)

export const contenders = [
  { kind: "ours", name: "ASCII", load: ours("MemcachedAscii") },
  { kind: "ours", name: "Binary", load: ours("MemcachedBinary") },
  { kind: "ours", name: "Meta", load: ours("MemcachedMeta") },
  { kind: "variant", name: "UDP ASCII", load: ours("MemcachedUdp") },
  { kind: "variant", name: "UDP binary", load: ours("MemcachedUdp", { protocol: "binary" }) },
  { kind: "variant", name: "ASCII, pool of 4", load: ours("MemcachedAscii", { pool: { size: 4 } }) },
  { kind: "variant", name: "ASCII, unmerged", load: ours("MemcachedAscii", { mergeReads: false }) },
  { kind: "variant", name: "ASCII, telemetry", load: ours("MemcachedAscii", { telemetry: true }) },
  ...[1, 4].map((copies) => ({ kind: "peer", name: "memcache", load: peer("memcache", copies) })),
  ...[1, 4].map((copies) => ({ kind: "peer", name: "memjs", load: peer("memjsClient", copies) })),
  ...[10, 100].map((size) => ({ kind: "peer", name: "memcached", load: peer("memcached", size) })),
  ...[[1, true], [1, false], [4, true]].map((setUp) => ({
    kind: "peer",
    name: "memcache-client",
    load: peer("memcacheClient", ...setUp)
  })),
  { kind: "limit", name: "Bare socket", load: async () => (await import("./bare.js")).bare },
  { kind: "limit", name: "Effect, no I/O", load: async () => (await import("./effectAlone.js")).effectAlone }
]

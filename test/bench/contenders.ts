// Who runs. A peer is tried in several set-ups, and its best on each row counts.
const ours = (module: string, options?: object) => async () => (await import("./ours.js")).ours(module, options)
const peer = (name: string, ...args: Array<unknown>) => async () => (await import("./peers.js"))[name](...args)

const peers = [
  ...[1, 4].map((copies) => ({ kind: "peer", name: "memcache", load: peer("memcache", copies) })),
  ...[1, 4].map((copies) => ({ kind: "peer", name: "memjs", load: peer("memjsClient", copies) })),
  ...[10, 100].map((size) => ({ kind: "peer", name: "memcached", load: peer("memcached", size) })),
  ...[[1, true], [1, false], [4, true]].map((setUp) => ({
    kind: "peer",
    name: "memcache-client",
    load: peer("memcacheClient", ...setUp)
  }))
]

export const contenders = [
  ...[3, 4].flatMap((major) =>
    ["ASCII", "Binary", "Meta"].map((name) => ({
      kind: "ours",
      name: `${name}, Effect ${major}`,
      major,
      load: ours(`Memcached${name[0]}${name.slice(1).toLowerCase()}`)
    }))
  ),
  { kind: "variant", name: "ASCII, deadline", load: ours("MemcachedAscii", { deadline: "10 seconds" }) },
  { kind: "variant", name: "UDP ASCII", load: ours("MemcachedUdp") },
  { kind: "variant", name: "UDP binary", load: ours("MemcachedUdp", { protocol: "binary" }) },
  { kind: "variant", name: "ASCII, pool of 4", load: ours("MemcachedAscii", { pool: { size: 4 } }) },
  { kind: "variant", name: "ASCII, unmerged", load: ours("MemcachedAscii", { mergeReads: false }) },
  { kind: "variant", name: "ASCII, telemetry", load: ours("MemcachedAscii", { telemetry: true }) },
  ...peers,
  // Effect 4's Schema is faster, for the peers too.
  ...peers.filter(({ name }) => name !== "memjs").map((peer) => ({ ...peer, major: 4, typedOnly: true })),
  { kind: "limit", name: "libmemcached", load: async () => (await import("./native.js")).native },
  { kind: "limit", name: "Bare socket", load: async () => (await import("./bare.js")).bare },
  { kind: "limit", name: "Effect 3, no I/O", load: async () => (await import("./effectAlone.js")).effectAlone }
].map((contender) => ({ major: 3, ...contender }))

import { MemcachedAscii, MemcachedBinary, MemcachedMemory, MemcachedMeta, MemcachedUdp } from "effect-memcached"
import { isAtLeast } from "./programs.js"
import { memcached } from "./servers.js"

export const tcpLayers = [
  { name: "ascii", make: MemcachedAscii.make, udp: false, listsKeys: true },
  { name: "binary", make: MemcachedBinary.make, udp: false, listsKeys: false },
  ...isAtLeast("1.6.10") ? [{ name: "meta", make: MemcachedMeta.make, udp: false, listsKeys: true }] : []
].map((layer) => ({ ...layer, start: memcached }))

export const hasMeta = tcpLayers.some(({ name }) => name === "meta")

export const udpLayers = (["ascii", "binary"] as const).map((protocol) => ({
  name: `udp ${protocol}`,
  make: (options) => MemcachedUdp.make({ ...options, protocol }),
  udp: true,
  listsKeys: false,
  start: (options?) => memcached({ ...options, udp: true })
}))

export const networkLayers = [...tcpLayers, ...udpLayers]

export const allLayers = [...networkLayers, { name: "memory", make: MemcachedMemory.make, udp: false, listsKeys: true }]

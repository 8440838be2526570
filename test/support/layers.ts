import { MemcachedAscii, MemcachedBinary, MemcachedMemory, MemcachedMeta, MemcachedUdp } from "effect-memcached"
import { isAtLeast } from "./programs.js"

export const tcpLayers = [
  { name: "ascii", make: MemcachedAscii.make, udp: false, listsKeys: true },
  { name: "binary", make: MemcachedBinary.make, udp: false, listsKeys: false },
  ...isAtLeast("1.6.10") ? [{ name: "meta", make: MemcachedMeta.make, udp: false, listsKeys: true }] : []
]

export const hasMeta = tcpLayers.some(({ name }) => name === "meta")

export const udpLayers = (["ascii", "binary"] as const).map((protocol) => ({
  name: `udp ${protocol}`,
  make: (options) => MemcachedUdp.make({ ...options, protocol }),
  udp: true,
  listsKeys: false
}))

export const networkLayers = [...tcpLayers, ...udpLayers]

export const allLayers = [...networkLayers, { name: "memory", make: MemcachedMemory.make, udp: false, listsKeys: true }]

/** The attributes that identify a server in spans, metrics and logs, under OpenTelemetry's names. */
import type { Labels } from "../../effect/observe.js"
import { type Address, isPath } from "../../engine/transport/address.js"

/** A server's span attributes. */
export const serverAttributes = (address: Address): Record<string, string | number> => ({
  "server.address": address.host,
  ...!isPath(address) && { "server.port": address.port }
})

/** A server's metric labels. */
export const serverLabels = (address: Address): Labels =>
  Object.fromEntries(Object.entries(serverAttributes(address)).map(([key, value]) => [key, String(value)]))

/** A server's log annotations, from its name as errors have it: `host:port`, `[::1]:port` or a path. */
export const serverAnnotations = (name: string | undefined): Labels => {
  if (name === undefined) return {}
  const [, host, port] = /^\[?([^/]+?)\]?:(\d+)$/.exec(name) ?? []
  return host === undefined ? { "server.address": name } : { "server.address": host, "server.port": port! }
}

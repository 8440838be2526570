/** The attributes that identify a server in spans, metrics and logs, under OpenTelemetry's names. */
import type { Labels } from "../../effect/observe.js"

/** A server's log annotations, from its name as errors have it: `host:port`, `[::1]:port` or a path. */
export const serverAnnotations = (name: string | undefined): Labels => {
  if (name === undefined) return {}
  const [, host, port] = /^\[?([^/]+?)\]?:(\d+)$/.exec(name) ?? []
  return host === undefined ? { "server.address": name } : { "server.address": host, "server.port": port! }
}

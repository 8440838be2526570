/** What a log line says of a server, under the names that its spans and metrics have. */
import type { Labels } from "../../effect/observe.js"

/** @param name As an error has it: `host:port`, `[::1]:port` or a path. */
export const serverAnnotations = (name: string | undefined): Labels => {
  if (name === undefined) return {}
  const [, host, port] = /^\[?([^/]+?)\]?:(\d+)$/.exec(name) ?? []
  return host === undefined ? { "server.address": name } : { "server.address": host, "server.port": port! }
}

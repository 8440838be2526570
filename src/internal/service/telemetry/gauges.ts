/** The gauges of connections and servers. Several clients in one process may feed the same series. */
import type * as Context from "effect/Context"
import { gauge, level, registryOf } from "../../effect/observe.js"
import type { Server } from "../../engine/cluster/server.js"
import { globalValue } from "../../engine/global.js"
import { type Address, nameOf } from "../../engine/transport/address.js"
import { labelsOf, SYSTEM } from "./metrics.js"

/** OpenTelemetry's states of a connection, and the one in which it is not counted. */
export type ConnectionState = "used" | "idle" | "closed"

/** Counts one connection to a server. Gives the way to report each change of its state. */
export const connectionGauge = (address: Address, context: Context.Context<never>): (next: ConnectionState) => void => {
  const [used, idle] = ["used", "idle"].map((state) =>
    gauge("db.client.connection.count", "Open connections", {
      ...SYSTEM,
      "db.client.connection.pool.name": nameOf(address),
      "db.client.connection.state": state
    })
  )
  let state: ConnectionState = "closed"
  return (next) => {
    used!(Number(next === "used") - Number(state === "used"), context)
    idle!(Number(next === "idle") - Number(state === "idle"), context)
    state = next
  }
}

/** For each registry of metrics, and each series in it, the clients' servers that are up. */
const upByRegistry = globalValue("servers up", () => new WeakMap<object, Map<string, Set<Server>>>())

/** Notes whether one client has a server up. The gauge is 1 while any has. */
export const setServerUp = (server: Server, isUp: boolean, context: Context.Context<never>): void => {
  const { attributes, registry } = registryOf(context)
  const bySeries = upByRegistry.get(registry) ?? new Map<string, Set<Server>>()
  upByRegistry.set(registry, bySeries)
  const series = JSON.stringify([server.name, attributes])
  const up = bySeries.get(series) ?? new Set()
  if (isUp) bySeries.set(series, up.add(server))
  else if (up.delete(server) && up.size === 0) bySeries.delete(series)
  const labels = { ...SYSTEM, ...labelsOf(server.address) }
  level("memcached.server.up", "Whether a server counts as up", labels)(up.size > 0 ? 1 : 0, context)
}

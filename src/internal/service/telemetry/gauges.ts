/** The gauges of open connections and of server health. Several clients in one process may feed the same series. */
import type * as Context from "effect/Context"
import { absoluteGauge, gauge, registryOf } from "../../effect/observe.js"
import type { Server } from "../../engine/cluster/server.js"
import { globalValue } from "../../engine/global.js"
import { type Address, nameOf } from "../../engine/transport/address.js"
import { SYSTEM } from "./metrics.js"
import { serverLabels } from "./serverAttributes.js"

/** OpenTelemetry's connection states, plus `closed`, which is not counted. */
export type ConnectionState = "used" | "idle" | "closed"

/** Tracks one connection in the gauge. Returns a function to call with each new state. */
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

/** The servers that are up, by metric registry and then by series. Each client has its own `Server` objects. */
const upByRegistry = globalValue("servers up", () => new WeakMap<object, Map<string, Set<Server>>>())

/** Records whether one client considers a server up. The gauge is 1 while any client does. */
export const setServerUp = (server: Server, isUp: boolean, context: Context.Context<never>): void => {
  const { attributes, registry } = registryOf(context)
  const bySeries = upByRegistry.get(registry) ?? new Map<string, Set<Server>>()
  upByRegistry.set(registry, bySeries)
  const series = JSON.stringify([server.name, attributes])
  const up = bySeries.get(series) ?? new Set()
  if (isUp) bySeries.set(series, up.add(server))
  else if (up.delete(server) && up.size === 0) bySeries.delete(series)
  const labels = { ...SYSTEM, ...serverLabels(server.address) }
  absoluteGauge("memcached.server.up", "Whether a server counts as up", labels)(up.size > 0 ? 1 : 0, context)
}

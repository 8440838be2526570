/** Reports changes in a layer's servers to operators, through Effect's logger and the `memcached.server.up` gauge. */
import * as Effect from "effect/Effect"
import type { ClusterListener } from "../../engine/cluster/cluster.js"
import type { Server } from "../../engine/cluster/server.js"
import { isPath } from "../../engine/transport/address.js"
import { setServerUp } from "../telemetry/gauges.js"
import { serverAnnotations } from "../telemetry/serverAttributes.js"
import type { LayerRuntime } from "./channels.js"

/** Logs and measures the events of one cluster. */
export class HealthReporter implements ClusterListener {
  private listed = false

  constructor(
    private readonly runtime: LayerRuntime,
    private readonly telemetry: boolean,
    private readonly isUdp: boolean
  ) {}

  onJoin(server: Server): void {
    this.setGauge(server, true)
  }

  onLeave(server: Server): void {
    this.setGauge(server, false)
  }

  onHealthChange(server: Server): void {
    const { down, name } = server
    this.setGauge(server, down === undefined)
    const over = isPath(server.address) ? "" : ` over ${this.transportOf(server).toUpperCase()}`
    this.log(
      server,
      down === undefined
        ? Effect.logInfo(`memcached server ${name} is back.`)
        : Effect.logWarning(`memcached server ${name} is down${over}: ${down.reason}.`)
    )
  }

  /** The first list is not a change, so it is logged at debug level. */
  onList(servers: ReadonlyArray<Server>): void {
    const line = `The memcached servers are now ${servers.map(({ name }) => name).join(", ")}.`
    this.runtime.run(this.listed ? Effect.logInfo(line) : Effect.logDebug(line))
    this.listed = true
  }

  onNewLogin(server: Server): void {
    this.log(server, Effect.logInfo(`memcached server ${server.name} has a new login.`))
  }

  onDiscoveryFailure(reason: string): void {
    this.runtime.run(Effect.logWarning(`memcached discovery failed, and keeps its last list: ${reason}.`))
  }

  private transportOf({ address }: Server): string {
    return isPath(address) ? "unix" : this.isUdp ? "udp" : "tcp"
  }

  private log(server: Server, line: Effect.Effect<void>): void {
    this.runtime.run(
      Effect.annotateLogs(line, { ...serverAnnotations(server.name), "network.transport": this.transportOf(server) })
    )
  }

  private setGauge(server: Server, up: boolean): void {
    if (this.telemetry) setServerUp(server, up, this.runtime.context)
  }
}

/** The service behind every layer that talks to servers. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { setImmediate } from "node:timers/promises"
import type { Memcached } from "../../Memcached.js"
import type { InvalidArgument } from "../../MemcachedError.js"
import type { NetworkOptions } from "../../MemcachedOptions.js"
import { Dispatcher } from "../command/dispatch.js"
import { runner } from "../effect/fibers.js"
import { type Backend, cursorOver, type Destination } from "../engine/cluster/backend.js"
import { Cluster } from "../engine/cluster/cluster.js"
import { Discovery } from "../engine/cluster/discovery.js"
import { Server } from "../engine/cluster/server.js"
import { ascii } from "../engine/protocol/ascii.js"
import type { ByteString } from "../engine/protocol/bytes.js"
import { MAX_DATAGRAM, toDatagram } from "../engine/protocol/datagram.js"
import type { Request } from "../engine/protocol/request.js"
import { nameOf } from "../engine/transport/address.js"
import { checked } from "../input/check.js"
import { layerOptions } from "../input/options/common.js"
import { type NetworkSettings, networkSettings, type Transport } from "../input/options/network.js"
import type { ServerEntry } from "../input/options/servers.js"
import { type Host, openChannel } from "./channels.js"
import { service } from "./service.js"

/** A single loss is everyday over UDP, so it takes more timeouts in a row to call a server down. */
const PATIENCE = { tcp: 2, udp: 4 }

/** The most that a frame and a command's own words add to its key and value. */
const DATAGRAM_OVERHEAD = 100

class Network implements Backend {
  private readonly cluster: Cluster<ServerEntry>
  readonly unlistable: string | undefined
  readonly discovery: Discovery | undefined
  /** Takes the commands that come before discovery has found any server. */
  private readonly nowhere: Destination

  constructor(private readonly settings: NetworkSettings, host: Host) {
    const serverSettings = { ...settings, patience: settings.udp ? PATIENCE.udp : PATIENCE.tcp }
    this.cluster = new Cluster(
      settings,
      (entry, onHealthChange) =>
        new Server(entry, serverSettings, (onEnd) => openChannel(settings, host, entry, onEnd), onHealthChange)
    )
    const endpoint = settings.servers[0]!
    const name = nameOf(endpoint)
    this.nowhere = {
      name,
      submit: (request) => request.turnAway(name, this.discovery!.failure),
      list: () => cursorOver([], this.discovery!.failure)
    }
    this.unlistable = settings.udp ? "UDP" : settings.protocol.family === "binary" ? "the binary protocol" : undefined
    if (settings.discoveryInterval === undefined) {
      this.cluster.update(settings.servers)
      return
    }
    // The endpoint is asked in text over TCP, whatever the nodes are spoken to in.
    const asking = { ...settings, protocol: ascii(false), udp: false }
    const credentials = settings.protocol.family === "text" ? endpoint.credentials : undefined
    this.discovery = new Discovery(
      settings.discoveryInterval,
      () => openChannel(asking, host, { ...endpoint, credentials }, () => {}),
      (nodes) => this.cluster.update(nodes.map((node) => ({ ...node, credentials: endpoint.credentials })))
    )
  }

  now(): number {
    return Date.now()
  }

  pick(key: ByteString, request: Request): Destination {
    return this.cluster.pick(key, request) ?? this.nowhere
  }

  all(): ReadonlyArray<Destination> {
    const { servers } = this.cluster
    return servers.length === 0 ? [this.nowhere] : servers
  }

  oversize(request: Request): number | undefined {
    if (!this.settings.udp || request.key.length + request.size + DATAGRAM_OVERHEAD <= MAX_DATAGRAM) return undefined
    const size = toDatagram(this.settings.protocol, request).length
    return size > MAX_DATAGRAM ? size : undefined
  }

  async close(): Promise<void> {
    await Promise.all([this.discovery?.close(), this.cluster.close()])
    // UDP and platform sockets report their end before Node lets go of the handle, which takes it a whole turn.
    await setImmediate()
    await setImmediate()
  }
}

/**
 * Builds the service in a scope, which owns its sockets and timers.
 *
 * @param transport Picks the protocol for the options; it may throw `InvalidArgument`.
 */
export const makeNetwork = <A extends NetworkOptions>(
  given: A | undefined,
  transport: (options: Partial<A>) => Transport
): Effect.Effect<Memcached, InvalidArgument, Scope.Scope> =>
  Effect.gen(function*() {
    const settings = yield* checked(() => {
      const options = layerOptions(given)
      return networkSettings(options, transport(options))
    })
    const host = { run: yield* runner, context: yield* Effect.context<never>() }
    const network = yield* Effect.acquireRelease(
      Effect.sync(() => new Network(settings, host)),
      (network) => Effect.promise(() => network.close())
    )
    const { discovery } = network
    if (discovery !== undefined) yield* Effect.promise(() => discovery.started)
    const dispatcher = new Dispatcher(settings, network)
    const traits = { telemetry: settings.telemetry, ordered: !settings.udp }
    return yield* service((command, caller) => dispatcher.dispatch(command, caller), traits)
  })

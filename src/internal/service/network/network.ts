/** Builds the service of every network layer (ASCII, meta, binary, UDP) from its cluster, discovery and dispatcher. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Memcached } from "../../../Memcached.js"
import type { InvalidArgument } from "../../../MemcachedError.js"
import type { NetworkOptions } from "../../../MemcachedOptions.js"
import { Dispatcher } from "../../command/dispatch.js"
import { runner } from "../../effect/fibers.js"
import { setImmediate } from "../../engine/clock.js"
import { type Backend, cursorOver, type Destination } from "../../engine/cluster/backend.js"
import { Cluster } from "../../engine/cluster/cluster.js"
import { Discovery } from "../../engine/cluster/discovery.js"
import { Server } from "../../engine/cluster/server.js"
import type { ByteString } from "../../engine/protocol/bytes.js"
import { MAX_DATAGRAM, maxItemValueFor } from "../../engine/protocol/limits.js"
import type { Request } from "../../engine/protocol/request.js"
import { nameOf } from "../../engine/transport/address.js"
import { UpdateQueues } from "../../engine/updates/queues.js"
import { checked } from "../../input/check.js"
import { type LayerKind, layerOptions } from "../../input/options/common.js"
import { type NetworkSettings, networkSettings, type Transport } from "../../input/options/network.js"
import type { ServerEntry } from "../../input/options/servers.js"
import { Deadlines } from "../deadline.js"
import { service } from "../service.js"
import { channelFactory, type LayerRuntime } from "./channels.js"
import { HealthReporter } from "./health.js"
import { Logins } from "./logins.js"
import { sourceOf } from "./sources.js"

/** Consecutive timeouts that mark a server down. UDP allows more, since losing a datagram is routine. */
const TIMEOUTS_UNTIL_DOWN = { tcp: 2, udp: 4 }

/** The `Backend` of real servers: routes each request to a server of the cluster. */
class Network implements Backend {
  readonly unlistable: string | undefined
  readonly discovery: Discovery<ServerEntry> | undefined
  private readonly cluster: Cluster<ServerEntry>
  /** Fails the commands that arrive before discovery has found any server. */
  private readonly noServer: Destination

  constructor(private readonly settings: NetworkSettings, runtime: LayerRuntime) {
    const { discovery, protocol, servers, udp } = settings
    const serverSettings = { ...settings, maxTimeouts: udp ? TIMEOUTS_UNTIL_DOWN.udp : TIMEOUTS_UNTIL_DOWN.tcp }
    const health = new HealthReporter(runtime, settings.telemetry, udp !== undefined)
    const logins = new Logins((server) => health.onNewLogin(server))
    const connect = (entry: ServerEntry, onHealthChange: () => void): Server =>
      new Server(entry, serverSettings, channelFactory(settings, runtime, entry, logins.add(entry)), onHealthChange)
    this.cluster = new Cluster(settings, connect, health)
    this.unlistable = udp ? "UDP" : protocol.family === "binary" ? "the binary protocol" : undefined
    const name = servers.map(nameOf).join(", ") || "any server"
    this.noServer = {
      name,
      submit: (request) => request.failAsync(name, this.discovery!.failure),
      list: () => cursorOver([], this.discovery!.failure)
    }
    if (servers.length > 0 && typeof discovery?.source !== "string") this.cluster.update(servers)
    this.discovery = discovery && new Discovery(discovery.interval, sourceOf(settings, discovery, runtime), {
      onFailure: (reason) => health.onDiscoveryFailure(reason),
      onList: (members) => discovery.source !== "endpoint" && logins.update(this.cluster.servers, members),
      onChange: (members) => {
        // Nodes that a configuration endpoint lists use the endpoint's credentials.
        const login = discovery.source === "endpoint" && { credentials: servers[0]!.credentials }
        this.cluster.update(members.map((member) => ({ ...member, ...login })))
        health.onList(this.cluster.servers)
      }
    })
  }

  /** Uses the app's `Date`, even a faked one, since the app's `expiresAt` comes from it. */
  now(): number {
    return Date.now()
  }

  pick(key: ByteString, request: Request): Destination {
    return this.cluster.pick(key, request) ?? this.noServer
  }

  all(): ReadonlyArray<Destination> {
    const { servers } = this.cluster
    return servers.length === 0 ? [this.noServer] : servers
  }

  oversize(request: Request): number | undefined {
    return this.settings.udp?.oversize(this.settings.protocol, request)
  }

  async close(): Promise<void> {
    await Promise.all([this.discovery?.close(), this.cluster.close()])
    // UDP and platform sockets report closing one event-loop iteration before Node releases the handle.
    await new Promise<void>((resolve) => setImmediate(() => setImmediate(resolve)))
  }
}

/**
 * Builds the service in a scope, which owns its sockets and timers.
 *
 * @param transport Picks the protocol for the options; it may throw `InvalidArgument`.
 */
export const makeNetwork = <A extends NetworkOptions>(
  kind: LayerKind,
  given: A | undefined,
  transport: (options: Partial<A>) => Transport
): Effect.Effect<Memcached, InvalidArgument, Scope.Scope> =>
  Effect.gen(function*() {
    const settings = yield* checked(() => {
      const options = layerOptions(given, kind)
      return networkSettings(options, transport(options))
    })
    const runtime = { run: yield* runner, context: yield* Effect.context<never>() }
    const deadlines = settings.deadline === undefined ? undefined : new Deadlines(settings.deadline)
    const network = yield* Effect.acquireRelease(
      Effect.sync(() => new Network(settings, runtime)),
      (network) => Effect.promise(() => network.close().then(() => deadlines?.stop()))
    )
    const { discovery } = network
    if (discovery !== undefined) yield* Effect.promise(() => discovery.started)
    const dispatcher = new Dispatcher(settings, network, new UpdateQueues())
    const maxItemValue = maxItemValueFor(Math.min(settings.maxItemSize, settings.udp ? MAX_DATAGRAM : Infinity))
    const info = { telemetry: settings.telemetry, ordered: !settings.udp, maxItemValue, deadlines }
    return yield* service((command, caller) => dispatcher.dispatch(command, caller), info)
  })

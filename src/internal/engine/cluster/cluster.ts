/** A layer's current set of servers. Routes each key to one of them, and fails over while a server is down. */
import type { ByteString } from "../protocol/bytes.js"
import { fault } from "../protocol/reply.js"
import type { Request } from "../protocol/request.js"
import { type Address, nameOf } from "../transport/address.js"
import { type Member, type Placement, placement, type Strategy } from "./placement.js"
import type { Server } from "./server.js"

/** What a `Cluster` needs. */
export interface ClusterSettings extends Strategy {
  /** The longest TTL on a failover server, in seconds, which may be infinity. `undefined` disables failover. */
  readonly failover: number | undefined
}

/** Callbacks for changes to a cluster's servers. */
export interface ClusterListener {
  onJoin(server: Server): void
  onLeave(server: Server): void
  onHealthChange(server: Server): void
}

interface Layout {
  readonly servers: ReadonlyArray<Server>
  readonly place: Placement
}

/** A string that identifies a server: its name and its IP address. */
export const serverId = (address: Address): string => `${nameOf(address)} ${address.ip}`

/** The servers of a layer, and the placement of keys on them. */
export class Cluster<M extends Member> {
  private members: ReadonlyArray<M> = []
  private serversById = new Map<string, Server>()
  private fullLayout: Layout | undefined
  /** The layout of the servers that are up. Computed when a key first fails over. */
  private failoverLayout: Layout | undefined
  private leaving: Promise<unknown> = Promise.resolve()

  constructor(
    private readonly settings: ClusterSettings,
    private readonly connect: (member: M, onHealthChange: () => void) => Server,
    private readonly listener: ClusterListener
  ) {}

  /** Each server once, even if it was listed twice. */
  get servers(): ReadonlyArray<Server> {
    return [...this.serversById.values()]
  }

  /** The server for a key; `undefined` before the first `update`. */
  pick(key: ByteString, request: Request): Server | undefined {
    const server = this.fullLayout?.servers[this.fullLayout.place(key)]
    if (server?.down === undefined || this.settings.failover === undefined || !request.mayFailOver) return server
    // Only a down server's keys use this layout. With weights or modula it would move other keys too.
    const failoverLayout = this.failoverLayout ??= this.layoutOfUpServers()
    const failoverServer = failoverLayout.servers[failoverLayout.place(key)]
    if (failoverServer !== server) request.ttl = Math.min(request.ttl, this.settings.failover)
    return failoverServer
  }

  /** Replaces the server list. Servers that stay keep their connections, and those that leave finish their requests. */
  update(members: ReadonlyArray<M>): void {
    const before = this.serversById
    const staying = new Set(members.map(serverId))
    // Report departures first, since a server may rejoin under the same name at another address.
    for (const [id, server] of before) if (!staying.has(id)) this.listener.onLeave(server)
    this.serversById = new Map()
    for (const member of members) {
      const id = serverId(member)
      if (this.serversById.has(id)) continue
      this.serversById.set(id, before.get(id) ?? this.join(member))
    }
    this.members = members
    this.fullLayout = this.layout(members)
    this.failoverLayout = undefined
    for (const [id, server] of before) {
      if (this.serversById.has(id)) continue
      const closed = server.close(fault("connection", "it has left the cluster"))
      this.leaving = this.leaving.then(() => closed)
    }
  }

  async close(): Promise<void> {
    for (const server of this.servers) this.listener.onLeave(server)
    await Promise.all([this.leaving, ...this.servers.map((server) => server.close())])
  }

  private join(member: M): Server {
    const server = this.connect(member, () => {
      this.failoverLayout = undefined
      this.listener.onHealthChange(server)
    })
    this.listener.onJoin(server)
    return server
  }

  private serverOf(member: M): Server {
    return this.serversById.get(serverId(member))!
  }

  private layout(members: ReadonlyArray<M>): Layout {
    return { servers: members.map((member) => this.serverOf(member)), place: placement(members, this.settings) }
  }

  private layoutOfUpServers(): Layout {
    const up = this.members.filter((member) => this.serverOf(member).down === undefined)
    return up.length === 0 ? this.fullLayout! : this.layout(up)
  }
}

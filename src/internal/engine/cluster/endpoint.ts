/** Discovery through an ElastiCache or Memorystore configuration endpoint, which answers `config get cluster`. */
import { isIP } from "node:net"
import { realNow } from "../clock.js"
import { CLOSED, type Fault, fault, type Reply } from "../protocol/reply.js"
import { receiver, Request } from "../protocol/request.js"
import type { Channel } from "../transport/channel.js"
import { serverId } from "./cluster.js"
import type { DiscoverySource } from "./discovery.js"
import type { Member } from "./placement.js"

const MAX_NODES = 1000

interface Configuration {
  readonly version: number
  readonly members: ReadonlyArray<Member>
}

const parseNode = (node: string): Member | undefined => {
  const [, host, ip, port] = /^([\w.:-]*)\|([\da-f.:]*)\|(\d{1,5})$/i.exec(node) ?? []
  const valid = (host || ip) && (!ip || isIP(ip) !== 0) && Number(port) > 0 && Number(port) < 65536
  return valid ? { host: host || ip!, ip: ip || undefined, port: Number(port), weight: 1 } : undefined
}

/** Parses a version line, then a space-separated `host|ip|port` for each node. The IP address may be empty. */
const parseConfiguration = (text: string): Configuration | undefined => {
  const [version = "", ...nodes] = text.trim().split(/\s+/, MAX_NODES + 2)
  const members = nodes.flatMap((node) => parseNode(node) ?? [])
  const valid = /^\d+$/.test(version) && members.length === nodes.length && nodes.length > 0
  return valid && nodes.length <= MAX_NODES ? { version: Number(version), members } : undefined
}

/** A lower version is accepted once it has persisted for this many polls in a row, and this many milliseconds. */
const [LOWER_VERSION_POLLS, LOWER_VERSION_MILLIS] = [3, 2000]

/** Lists the nodes that the endpoint reports. */
export class EndpointSource implements DiscoverySource<Member> {
  private last: Configuration | undefined
  /** Set while the endpoint reports a lower version that is not accepted yet. */
  private lowerVersion: { readonly since: number; count: number } | undefined
  private channel: Channel | undefined

  /** @param open Opens a new connection for each poll, since the endpoint's name moves from node to node. */
  constructor(private readonly open: () => Channel) {}

  get needsRecheck(): boolean {
    return this.lowerVersion !== undefined
  }

  async poll(): Promise<ReadonlyArray<Member> | Fault> {
    const channel = this.channel = this.open()
    const reply = await new Promise<Reply>((resolve) => channel.submit(new Request("config").to(receiver(resolve))))
    channel.close()
    await channel.released
    if (reply.kind === "fault") return reply
    const next = reply.kind === "text" ? parseConfiguration(reply.text) : undefined
    if (next === undefined) return fault("connection", "it is not a configuration endpoint, or lists no nodes")
    if (this.shouldAccept(next)) {
      this.last = next
      this.lowerVersion = undefined
    }
    return this.last!.members
  }

  cancel(): void {
    this.channel?.abort(CLOSED)
  }

  /** Any node may answer, so a lower version means a lagging node, unless it persists or lists only unknown nodes. */
  private shouldAccept(next: Configuration): boolean {
    if (this.last === undefined || next.version >= this.last.version) return true
    const known = new Set(this.last.members.map(serverId))
    if (!next.members.some((member) => known.has(serverId(member)))) return true
    const lowerVersion = this.lowerVersion ??= { since: realNow(), count: 0 }
    return ++lowerVersion.count >= LOWER_VERSION_POLLS && realNow() - lowerVersion.since >= LOWER_VERSION_MILLIS
  }
}

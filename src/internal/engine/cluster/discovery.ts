/** Follows an ElastiCache or Memorystore configuration endpoint, which answers `config get cluster`. */
import { isIP } from "node:net"
import { CLOSED, type Fault, fault, type Reply } from "../protocol/reply.js"
import { receiver, Request } from "../protocol/request.js"
import { nameOf } from "../transport/address.js"
import type { Channel } from "../transport/channel.js"
import type { Member } from "./placement.js"

/** Until there is a list nothing works, so polls come at least this often, in milliseconds. */
const EAGER_INTERVAL = 1000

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

/** A version on one line, then `host|ip|port` for each node, with spaces between. The IP address may be empty. */
const parseConfiguration = (text: string): Configuration | undefined => {
  const [version = "", ...nodes] = text.trim().split(/\s+/, MAX_NODES + 2)
  const members = nodes.flatMap((node) => parseNode(node) ?? [])
  const valid = /^\d+$/.test(version) && members.length === nodes.length && nodes.length > 0
  return valid && nodes.length <= MAX_NODES ? { version: Number(version), members } : undefined
}

/** Any node may answer, so a lower version is one that lags, unless it describes a different cluster altogether. */
const lags = (next: Configuration, last: Configuration): boolean => {
  const names = new Set(last.members.map(nameOf))
  return next.version < last.version && next.members.some((member) => names.has(nameOf(member)))
}

/** Polls for the list of nodes. A poll that fails changes nothing. */
export class Discovery {
  /** Why there is no list, for as long as there is none. */
  failure: Fault = fault("connection", "discovery has not answered yet")
  /** Resolves when the first poll has ended, well or badly. */
  readonly started: Promise<void>
  private last: Configuration | undefined
  private channel!: Channel
  private timer: NodeJS.Timeout | undefined
  private closed = false

  /** @param open Connects anew for each poll, since the endpoint's name moves from node to node. */
  constructor(
    private readonly interval: number,
    private readonly open: () => Channel,
    private readonly onChange: (members: ReadonlyArray<Member>) => void
  ) {
    this.started = this.poll()
  }

  close(): Promise<void> {
    this.closed = true
    this.failure = CLOSED
    clearTimeout(this.timer)
    this.channel.abort(CLOSED)
    return this.channel.released
  }

  private async poll(): Promise<void> {
    const channel = this.channel = this.open()
    const reply = await new Promise<Reply>((resolve) => channel.submit(new Request("config").to(receiver(resolve))))
    channel.close()
    await channel.released
    if (this.closed) return
    this.take(reply)
    const pause = this.last === undefined ? Math.min(this.interval, EAGER_INTERVAL) : this.interval
    this.timer = setTimeout(() => void this.poll(), pause)
  }

  private take(reply: Reply): void {
    const next = reply.kind === "text" ? parseConfiguration(reply.text) : undefined
    if (next === undefined) {
      this.failure = reply.kind === "fault"
        ? fault(reply.cause, `discovery failed: ${reply.reason}`)
        : fault("connection", "it is not a configuration endpoint, or lists no nodes")
    } else if (this.last === undefined || !lags(next, this.last)) {
      const changed = JSON.stringify(next.members) !== JSON.stringify(this.last?.members)
      this.last = next
      if (changed) this.onChange(next.members)
    }
  }
}

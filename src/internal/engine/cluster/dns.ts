/** Discovery through DNS: each address of a configured name is a server. */
import Dns from "node:dns"
import { isIP, isIPv4 } from "node:net"
import type { Fault } from "../protocol/reply.js"
import { isPath, nameOf } from "../transport/address.js"
import { dnsLookup } from "../transport/dnsLookup.js"
import { socketFault } from "../transport/nodeWire.js"
import { setAwakeTimeout, timedOut } from "../transport/watchdog.js"
import type { DiscoverySource } from "./discovery.js"
import type { Member } from "./placement.js"

/** The system's DNS servers. A new resolver reads the current configuration. */
const systemResolvers = (): string | undefined => {
  try {
    return new Dns.Resolver().getServers().join()
  } catch {
    // This runs on import, and other runtimes may lack the class or the permission.
    return undefined
  }
}

/** Node's default resolver keeps the servers that it read when `node:dns` loaded, even if resolv.conf changes. */
const RESOLVERS_AT_IMPORT = systemResolvers()

/**
 * The DNS servers that the app has passed to `setServers`, if any. Node does not distinguish them from the system's, so
 * this compares the lists. `node:dns/promises` and `node:dns` each have their own.
 */
const appResolvers = (): Array<string> | undefined =>
  [Dns.promises.getServers(), Dns.getServers()].find((servers) =>
    servers.join() !== RESOLVERS_AT_IMPORT && servers.join() !== systemResolvers()
  )

/** The system's DNS lookup honours search domains and the hosts file, which Kubernetes' short names need. */
const systemLookup = (name: string, gaveUp: () => boolean): Promise<Array<string>> =>
  new Promise((resolve, reject) =>
    dnsLookup(name, {
      onAnswer: (error, found) => error ? reject(error) : resolve(found.map(({ address }) => address)),
      gaveUp
    })
  )

/** A dual-stack host would count twice, so IPv6 addresses are used only for names without IPv4 ones. */
const addressesOf = async (
  name: string,
  resolver: Dns.promises.Resolver | undefined,
  gaveUp: () => boolean
): Promise<Array<string>> => {
  if (resolver !== undefined) {
    return resolver.resolve4(name).catch((error) =>
      error.code === "ENODATA" ? resolver.resolve6(name) : Promise.reject(error)
    )
  }
  const all = await systemLookup(name, gaveUp)
  return all.some(isIPv4) ? all.filter(isIPv4) : all
}

/** Resolves the configured names on each poll. A name that fails to resolve keeps its last addresses. */
export class DnsSource<M extends Member> implements DiscoverySource<M> {
  private readonly names: ReadonlyArray<M>
  private readonly literals: ReadonlyArray<M>
  private readonly found = new Map<M, ReadonlyArray<M>>()
  /** How many of the system's DNS lookups outlasted the last poll. */
  private overdue = 0
  private stop: (() => void) | undefined

  constructor(members: ReadonlyArray<M>, private readonly timeout: number) {
    this.literals = members.filter((member) => isPath(member) || isIP(member.host) !== 0)
    this.names = members.filter((member) => !this.literals.includes(member))
  }

  /** A name that has never resolved leaves the list incomplete, and a late answer is cached only briefly. */
  get needsRecheck(): boolean {
    return this.found.size < this.names.length || this.overdue > 0
  }

  async poll(): Promise<ReadonlyArray<M> | Fault> {
    const servers = appResolvers()
    const resolver = servers && new Dns.promises.Resolver()
    resolver?.setServers(servers!)
    let failure = this.names.length === 0 ? undefined : timedOut(this.timeout)
    let unanswered = this.names.length
    let over = false
    const asked = this.names.map(async (member) => {
      try {
        const hosts = await addressesOf(member.host, resolver, () => over)
        if (hosts.length === 0) throw new Error(`${member.host} has no address`)
        this.found.set(member, hosts.map((host) => ({ ...member, host, foundUnder: member.host })))
        failure = undefined
      } catch (error) {
        failure &&= socketFault(error)
      }
      unanswered--
    })
    await new Promise<void>((done) => {
      const stop = this.stop = () => (cancel(), resolver?.cancel(), done())
      const cancel = setAwakeTimeout(this.timeout, stop)
      void Promise.all(asked).then(stop)
    })
    over = true
    this.overdue = resolver === undefined ? unanswered : 0
    // Sort, so that every client places keys alike whatever the order of the DNS answers.
    const members = [...this.literals, ...this.names.flatMap((name) => this.found.get(name) ?? [])]
    const unique = new Map(members.map((member) => [nameOf(member), member]))
    return failure ?? [...unique.keys()].sort().map((name) => unique.get(name)!)
  }

  cancel(): void {
    this.stop?.()
  }
}

import Dns from "node:dns"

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
export const appResolvers = (): Array<string> | undefined =>
  [Dns.promises.getServers(), Dns.getServers()].find((servers) =>
    servers.join() !== RESOLVERS_AT_IMPORT && servers.join() !== systemResolvers()
  )

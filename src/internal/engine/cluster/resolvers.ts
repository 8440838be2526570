/** Tells the DNS servers that the app has chosen from those of the system, which Node does not. */
import Dns from "node:dns"

/** A new resolver reads the system's configuration as it is now. */
const systemResolvers = (): string | undefined => {
  try {
    return new Dns.Resolver().getServers().join()
  } catch {
    // This runs on import, and other runtimes may lack the class or the permission.
    return undefined
  }
}

/** Node's default resolver keeps what it read when `node:dns` was loaded, whatever becomes of resolv.conf. */
const AT_IMPORT = systemResolvers()

/** The servers that the app has given to `dns.setServers`, if it has. */
export const chosenResolvers = (): Array<string> | undefined => {
  const servers = Dns.getServers()
  return servers.join() === AT_IMPORT || servers.join() === systemResolvers() ? undefined : servers
}

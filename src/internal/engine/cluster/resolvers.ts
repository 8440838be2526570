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

/** The servers that the app has given to `setServers`, if it has. That of `node:dns/promises` leaves `node:dns` alone. */
export const chosenResolvers = (): Array<string> | undefined =>
  [Dns.promises.getServers(), Dns.getServers()].find((servers) =>
    servers.join() !== AT_IMPORT && servers.join() !== systemResolvers()
  )

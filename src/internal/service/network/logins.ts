/** Rotates credentials when discovery lists a known server with new ones. The server keeps its keys and its health. */
import * as Redacted from "effect/Redacted"
import { serverId } from "../../engine/cluster/cluster.js"
import type { Server } from "../../engine/cluster/server.js"
import type { Address } from "../../engine/transport/address.js"
import type { Credentials, ServerEntry } from "../../input/options/servers.js"

/** How new connections to one server log in. */
export interface Login {
  credentials?: Credentials | undefined
  /** Resolves once connections with older credentials have drained. Connecting sooner could reorder requests. */
  drained?: Promise<unknown> | undefined
}

const same = (a: Credentials | undefined, b: Credentials | undefined): boolean =>
  a === undefined || b === undefined
    ? a === b
    : a.username === b.username && Redacted.value(a.password) === Redacted.value(b.password)

/** The logins of a layer's servers. */
export class Logins {
  private readonly logins = new WeakMap<Address, Login>()

  constructor(private readonly onChange: (server: Server) => void) {}

  /** Registers a joining server, whose address is this entry, and returns its login. */
  add(entry: ServerEntry): Login {
    const login = { credentials: entry.credentials }
    this.logins.set(entry, login)
    return login
  }

  /** Updates each server's credentials from its first entry in the list, and reconnects it if they changed. */
  update(servers: ReadonlyArray<Server>, entries: ReadonlyArray<ServerEntry>): void {
    const listed = new Map(entries.map((entry) => [serverId(entry), entry.credentials] as const).reverse())
    for (const server of servers) {
      const login = this.logins.get(server.address)!
      const credentials = listed.get(serverId(server.address))
      if (same(login.credentials, credentials)) continue
      login.credentials = credentials
      const drained = login.drained = Promise.all([login.drained, server.renew()])
      void drained.then(() => {
        if (login.drained === drained) login.drained = undefined
      })
      this.onChange(server)
    }
  }
}

// The TCP layers over TLS, with one private CA for all the tests of a process.
import { mkdtempSync } from "node:fs"
import * as Tls from "node:tls"
import { Effect } from "./effect.js"
import { allLayers, networkLayers, tcpLayers } from "./layers.js"
import { certificatesIn } from "./secure.js"
import { memcached, type ServerOptions } from "./servers.js"

// Test files may share a process, and so this module. The certificates therefore live in the bundle's folder, which
// lasts for the whole run.
const { args, ca } = certificatesIn(mkdtempSync(`${process.env.BUNDLE}/tls-`))

/** The `tls` option that trusts these servers. */
export const tls = { ca, servername: "localhost" }

/** A memcached that requires TLS. */
export const tlsServer = (options: ServerOptions = {}) =>
  Effect.map(memcached({ ...options, args: [...args, ...options.args ?? []] }), (server) => ({
    ...server,
    raw: (commands: string) =>
      Effect.promise(async () => {
        const socket = Tls.connect({ host: server.host, port: server.port, ...tls })
        const chunks: Array<Buffer> = []
        socket.on("data", (chunk) => chunks.push(chunk)).on("error", () => {}).write(`${commands}quit\r\n`)
        await new Promise((resolve) => socket.on("close", resolve))
        return Buffer.concat(chunks).toString("latin1")
      })
  }))

/** Each TCP layer, over TLS. */
export const tlsLayers = tcpLayers.map((layer) => ({
  ...layer,
  name: `${layer.name} over TLS`,
  make: (options) => layer.make({ ...options, tls }),
  start: tlsServer
}))

/** `networkLayers` and `tlsLayers`. */
export const networkLayersAndTls = [...networkLayers, ...tlsLayers]

/** `allLayers` and `tlsLayers`. */
export const allLayersAndTls = [...allLayers, ...tlsLayers]

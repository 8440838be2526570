// A fake DNS server for the tests of host names.
import Dns from "node:dns"
import { Effect } from "./effect.js"
import { udpSocket } from "./proxy.js"

/** A DNS server on loopback that answers from `zone`. Node uses it until the scope closes. */
export const resolver = Effect.gen(function*() {
  const socket = yield* udpSocket
  const state = { zone: {} as Record<string, Array<string> | "fail" | "silent">, queries: 0 }
  socket.on("message", (query, { port }) => {
    const labels: Array<string> = []
    let at = 12
    for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString("latin1", at + 1, at + 1 + query[at]))
    const known = state.zone[labels.join(".").toLowerCase()]
    state.queries++
    if (known === "silent") return
    const addresses = Array.isArray(known) && query.readUInt16BE(at + 1) === 1 ? known : []
    const code = known === undefined ? 3 : known === "fail" ? 2 : 0
    const header = Buffer.of(query[0], query[1], 0x85, 0x80 | code, 0, 1, 0, addresses.length, 0, 0, 0, 0)
    const records = addresses.map((address) =>
      Buffer.of(0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, ...address.split(".").map(Number))
    )
    socket.send(Buffer.concat([header, query.subarray(12, at + 5), ...records]), port, "127.0.0.1")
  })
  const before = Dns.getServers()
  yield* Effect.acquireRelease(
    Effect.sync(() => Dns.setServers([`127.0.0.1:${socket.address().port}`])),
    () => Effect.sync(() => Dns.setServers(before))
  )
  return state
})

// A contender's worker process, which runs one turn for each message from the benchmark.
import { register } from "node:module"
import { contenders } from "./contenders.js"
import { Turn } from "./rows.js"

register("./resolve.mjs", import.meta.url)
const connect = await contenders[Number(process.argv[2])].load()
const clients = new Map()

const runTurn = async ({ maxCalls, millis, row, servers, tls }) => {
  if (!clients.has(`${servers}`)) clients.set(`${servers}`, connect(servers, tls))
  const turn = new Turn(row, millis, maxCalls)
  const own = await clients.get(`${servers}`)(turn)
  if (own === "unsupported") return {}
  if (maxCalls === undefined) return own ?? { figure: turn.result(), cpu: turn.cpu }
  globalThis.gc()
  const { arrayBuffers, heapUsed } = process.memoryUsage()
  return { figure: (heapUsed + arrayBuffers) / 2 ** 20 }
}

process.on(
  "message",
  (message) => runTurn(message).catch((error) => ({ error: `${error}` })).then((r) => process.send(r))
)
process.on("disconnect", () => process.exit())
process.send((await import("./apps.js")).ports)

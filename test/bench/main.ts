// The benchmark's entry point: `npm run bench` prints Markdown tables. docs/performance.md explains its options.
import { NodeRuntime } from "@effect/platform-node"
import { Effect } from "effect"
import { writeFileSync } from "node:fs"
import { cpus } from "node:os"
import { parseArgs } from "node:util"
import { obtain } from "../support/programs.js"
import { certificates } from "../support/secure.js"
import { memcached, several } from "../support/servers.js"
import { contenders } from "./contenders.js"
import { avoidContenderCore } from "./cores.js"
import { hopTo } from "./outside.js"
import { printHeap, printTables } from "./report.js"
import { appRows, type Row, rows } from "./rows.js"
import { scaling } from "./scaling.js"
import { heap, measure, start } from "./turns.js"

const text = (value: string) => ({ type: "string", default: value }) as const
const { values: options } = parseArgs({
  options: {
    all: { type: "boolean" },
    rows: text(""),
    clients: text(""),
    rounds: text("7"),
    millis: text("150"),
    save: text(""),
    beside: text("")
  }
})

/** Whether a row or client is selected. An empty pattern selects the default run, or everything with `--all`. */
const picks = (pattern: string, name: string, isDefault = false) =>
  pattern === "" ? isDefault || options.all : RegExp(pattern).test(name)

const entered = contenders.filter(({ extra, name, other }) =>
  (!other || options.beside !== "") && picks(options.clients, other ?? name, !extra)
)

/** Runs `use` with fresh processes, so that V8's optimisations for one kind of work do not slow another. */
const withWorkers = (chosen, use) =>
  Effect.scoped(Effect.flatMap(
    Effect.forEach(chosen, (one) => start(one, one.other ? options.beside : "dist"), { concurrency: 2 }),
    use
  ))

const chosen = [...appRows, ...rows].filter(({ main, name }) => picks(options.rows, name, main))
const [deployed, simulated, direct] = [
  chosen.filter(({ deployed }) => deployed),
  chosen.filter(({ app, deployed }) => app && !deployed),
  chosen.filter(({ app }) => !app)
]
const groupsOf = (list: Array<Row>) =>
  [...list.filter(({ crowd }) => !crowd).map((row) => [row]), list.filter(({ crowd }) => crowd)].filter(([row]) => row)

/** A server that requires TLS, a hop away. */
const secureHop = Effect.gen(function*() {
  const { args, ca } = yield* certificates
  return { hop: yield* hopTo(yield* memcached({ args })), tls: { ca: `${ca}`, servername: "localhost" } }
})

obtain(chosen.some(({ work }) => work === "web") ? ["memcached", "openssl", "wrk"] : ["memcached"])
avoidContenderCore()
NodeRuntime.runMain(Effect.scoped(Effect.gen(function*() {
  // One peer opens thousands of connections under many callers. Moving slab pages changes cas tokens.
  const servers = yield* several(3, { udp: true, args: ["-m", "1024", "-c", "8192", "-o", "slab_automove=0"] })
  const kinds = [
    [simulated, simulated.length > 0 && { hop: yield* hopTo(servers[0]) }],
    [deployed, deployed.length > 0 && (yield* secureHop)],
    [direct]
  ]
  const version = (yield* servers[0].raw("version\r\n")).slice("VERSION ".length, -2)
  console.log(`Node ${process.versions.node}, memcached ${version}, ${cpus().length} cores of ${cpus()[0].model}`)
  const settings = { rounds: Number(options.rounds), millis: Number(options.millis) }
  const measured = (yield* Effect.forEach(kinds, ([list, network]) =>
    withWorkers(
      entered.filter(({ runs }) => list.some(runs)),
      (workers) =>
        Effect.forEach(groupsOf(list), (group) => measure(group, workers, servers, { ...settings, ...network }))
    ))).flat(2)
  printTables(measured)
  if (options.save) writeFileSync(options.save, JSON.stringify(measured))
  if (picks(options.rows, "scaling")) yield* scaling
  if (!picks(options.rows, "heap")) return
  const ours = entered.filter(({ kind }) => kind === "ours")
  const heaps = yield* withWorkers(ours, Effect.forEach((worker) => heap(worker, servers[0])))
  printHeap(ours.map(({ name }) => name), heaps)
})))

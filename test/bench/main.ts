// `npm run bench -- [--rows REGEX] [--clients REGEX] [--rounds 5] [--millis 270] [--chart FILE]` prints Markdown tables.
import { NodeRuntime } from "@effect/platform-node"
import { Effect } from "effect"
import { fork } from "node:child_process"
import { once } from "node:events"
import { writeFileSync } from "node:fs"
import { cpus } from "node:os"
import { parseArgs } from "node:util"
import { obtain } from "../support/programs.js"
import { addresses, type Server, several } from "../support/servers.js"
import { chartOf } from "./chart.js"
import { contenders } from "./contenders.js"
import { median, printHeap, printTables } from "./report.js"
import { isTyped, keys, largeKeys, largeValues, logKeys, type Row, rows, userKeys, userOf, values } from "./rows.js"
import { scaling } from "./scaling.js"

const text = (value: string) => ({ type: "string", default: value }) as const
const { values: options } = parseArgs({
  options: { rows: text(""), clients: text(""), rounds: text("5"), millis: text("270"), chart: text("") }
})

const seed = (server: Server, names: Array<string>, contents?: Array<string>) =>
  server.raw(
    names.map((key, i) => `set ${key} 0 0 ${contents?.[i].length ?? 0} noreply\r\n${contents?.[i] ?? ""}\r\n`).join("")
  )

const start = (contender: typeof contenders[number]) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      const execArgv = [...process.execArgv, "--expose-gc"]
      const child = fork(new URL("worker.ts", import.meta.url), [`${contenders.indexOf(contender)}`], {
        execArgv,
        env: { ...process.env, MAJOR: `${contender.major}` }
      })
      await once(child, "message")
      return { ...contender, child }
    }),
    ({ child }) => Effect.sync(() => child.kill())
  )

/** A turn's figure. A peer that gives a wrong result loses the turn; if we do, the run fails. */
const order = ({ child, kind, name }, message) =>
  Effect.promise(async () => {
    child.send(message)
    const [{ error, ...measured }] = await once(child, "message", { signal: AbortSignal.timeout(120_000) })
    if (error && kind !== "peer") throw new Error(`${name}, ${message.row.name}: ${error}`)
    if (error) console.error(`${name} failed a turn of "${message.row.name}": ${error}`)
    return measured
  })

const takesPart = ({ kind, typedOnly }, row: Row) =>
  (kind !== "variant" || row.variants) && (!typedOnly || isTyped(row))

/**
 * A row for warming up. If a client's first 100 calls all wait at once, V8 may take their objects for long-lived for
 * good, and that process is then slower by chance.
 */
const gently = (row: Row): Row => ({ ...row, callers: Math.min(row.callers, 10) })

const seedAll = (server: Server) =>
  seed(
    server,
    [...keys, ...largeKeys, ...userKeys],
    [...values, ...largeValues, ...userKeys.map((_, i) => JSON.stringify(userOf(i)))]
  )

const measure = (group: Array<Row>, workers, servers: Array<Server>) =>
  Effect.gen(function*() {
    const lines = group.map((row) => ({ row, figures: workers.map(() => []) }))
    for (const server of servers) yield* Effect.andThen(server.raw("flush_all\r\n"), seedAll(server))
    // A lone caller's rate follows the machine's every mood, so it gets many more turns, and shorter ones.
    const lone = group[0]?.callers === 1
    // Rounds -1 and 0 warm up. Each round starts with another contender.
    for (let round = -1; round <= (lone ? 3 : 1) * Number(options.rounds); round++) {
      for (let turn = 0; turn < workers.length; turn++) {
        const index = (turn + 3 * (round + 1)) % workers.length
        for (const { figures, row } of lines) {
          if (!takesPart(workers[index], row)) continue
          if (row.work === "prepend") yield* seed(servers[0], logKeys)
          // Misses would fill the server, and leave no page for the items of later rows.
          if (row.work === "miss") yield* servers[0].raw("flush_all\r\n")
          // A crowd needs longer for a few calls each.
          const millis = Number(options.millis) * (lone || round < 0 ? 1 / 3 : row.crowd ? 2 : 1)
          const measured = yield* order(workers[index], {
            row: round < 0 ? gently(row) : row,
            millis,
            servers: addresses(servers.slice(0, row.servers ?? 1))
          })
          if (round > 0 && measured.figure !== undefined) figures[index].push(measured)
        }
      }
    }
    return lines.map(({ figures, row }) => ({
      row,
      results: workers.map(({ kind, major, name }, index) => ({
        kind,
        major,
        name,
        figure: median(figures[index].map(({ figure }) => figure)),
        cpu: median(figures[index].map(({ cpu }) => cpu))
      }))
    }))
  })

/** The heap after each million commands, half of them sets and half gets. */
const heap = (worker, server: Server) =>
  Effect.forEach([1, 2, 3, 4, 5], () => {
    const half = (row: Row) => order(worker, { row, servers: [server.address], millis: 60_000, maxCalls: 500_000 })
    return Effect.map(Effect.zipRight(half(rows[2]), half(rows[1])), ({ figure }) => figure)
  })

obtain(["memcached"])
NodeRuntime.runMain(Effect.scoped(Effect.gen(function*() {
  // One peer opens thousands of connections under many callers. Moving slab pages changes cas tokens.
  const servers = yield* several(3, { udp: true, args: ["-m", "1024", "-c", "8192", "-o", "slab_automove=0"] })
  const workers = yield* Effect.forEach(contenders.filter(({ name }) => RegExp(options.clients).test(name)), start, {
    concurrency: 2
  })
  const version = (yield* servers[0].raw("version\r\n")).slice("VERSION ".length, -2)
  console.log(`Node ${process.versions.node}, memcached ${version}, ${cpus().length} cores of ${cpus()[0].model}`)
  // One turn of a lone caller is too few calls for V8 to optimise any client.
  yield* seed(servers[0], keys, values)
  for (const worker of workers) {
    for (const row of [gently(rows[1]), rows[0]].filter(() => !worker.typedOnly)) {
      yield* order(worker, { row, servers: [servers[0].address], millis: 1000 })
    }
  }
  const chosen = rows.filter(({ name }) => RegExp(options.rows).test(name))
  const groups = [...chosen.filter(({ crowd }) => !crowd).map((row) => [row]), chosen.filter(({ crowd }) => crowd)]
  const measured = (yield* Effect.forEach(groups, (group) => measure(group, workers, servers))).flat()
  printTables(measured)
  if (options.chart) writeFileSync(options.chart, chartOf(measured))
  if (RegExp(options.rows).test("scaling")) yield* scaling
  if (!RegExp(options.rows).test("heap")) return
  const ours = workers.filter(({ kind }) => kind === "ours")
  printHeap(ours.map(({ name }) => name), yield* Effect.forEach(ours, (worker) => heap(worker, servers[0])))
})))

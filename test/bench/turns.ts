// Measures the benchmark's rows. Each contender has its own process, and they take turns, so that only one runs at a
// time.
import { Effect } from "effect"
import { fork } from "node:child_process"
import { once } from "node:events"
import { addresses, type Server } from "../support/servers.js"
import { traces } from "./appData.js"
import { contenders } from "./contenders.js"
import { pinMainThread, unpin } from "./cores.js"
import { load } from "./outside.js"
import { median } from "./report.js"
import { bestFirst, keys, largeKeys, largeValues, logKeys, type Row, rows, userKeys, userOf, values } from "./rows.js"

/** How many peer set-ups for each Effect major remain after the qualifying turns. */
const FINALISTS = 3

/** Untimed rounds for the rows that serve requests, which keep getting faster for seconds as V8 optimises them. */
const WARM_UP_ROUNDS = 7

const seed = (server: Server, names: Array<string>, contents?: Array<string>) =>
  server.raw(
    names.map((key, i) => `set ${key} 0 0 ${contents?.[i].length ?? 0} noreply\r\n${contents?.[i] ?? ""}\r\n`).join("")
  )

const seedFor = ({ app, trace }: Row, server: Server) => {
  if (app) return trace ? seed(server, traces[trace].keys, traces[trace].values) : Effect.void
  const users = userKeys.map((_, i) => JSON.stringify(userOf(i)))
  return seed(server, [...keys, ...largeKeys, ...userKeys], [...values, ...largeValues, ...users])
}

const emptyLogs = ({ work }: Row, server: Server) => work === "prepend" ? seed(server, logKeys) : Effect.void

/** Starts a contender's worker process. `build` is the folder of the built library. */
export const start = (contender: typeof contenders[number], build: string) =>
  Effect.acquireRelease(
    Effect.promise(async () => {
      // With V8's memory reducer, an idle worker would shrink its heap, which a busy process never does, and would do
      // so during another's turn.
      const execArgv = [...process.execArgv, "--expose-gc", "--no-memory-reducer"]
      const child = fork(new URL("worker.ts", import.meta.url), [`${contenders.indexOf(contender)}`], {
        execArgv,
        env: { ...process.env, MAJOR: `${contender.major}`, BUILD: build }
      })
      unpin(child.pid)
      const [ports] = await once(child, "message", { signal: AbortSignal.timeout(60_000) })
      pinMainThread(child.pid)
      return { ...contender, child, ports, warmFor: new Set() }
    }),
    ({ child }) => Effect.sync(() => child.kill())
  )

/**
 * Runs one turn in a worker and returns its result. A peer's wrong result forfeits the turn. One from any other
 * contender fails the run.
 */
const runTurn = ({ child, kind, name, ports }, message) =>
  Effect.scoped(Effect.andThen(load(message.row, ports), async () => {
    child.send(message)
    const signal = AbortSignal.timeout(message.maxCalls ? 120_000 : 30_000)
    const [{ error, ...measured }] = await once(child, "message", { signal }).catch(() => {
      throw new Error(`${name} hangs in "${message.row.name}"`)
    })
    if (error && kind !== "peer") throw new Error(`${name}, ${message.row.name}: ${error}`)
    if (error) console.error(`${name} failed a turn of "${message.row.name}": ${error}`)
    return measured
  }))

/**
 * A row with few callers, for warming up. If a client's first 100 calls all wait at once, V8 may permanently treat
 * their objects as long-lived, and that process is then slower by chance.
 */
const withFewCallers = (row: Row): Row => row.work === "web" ? row : { ...row, callers: Math.min(row.callers, 10) }

/** A row at a high rate, for warming up. At a low rate V8 would take a minute to find the hot code. */
const atHighRate = (row: Row): Row => ({ ...row, perSecond: 10_000 })

/** Warms a worker up for a row. One turn has too few calls for V8 to optimise new code. */
const warmUp = (worker, row: Row, target, millis: number) =>
  Effect.gen(function*() {
    if (row.work === "web") yield* runTurn(worker, { row: { ...row, work: "fill" }, ...target })
    const kind = row.work === "web"
    if (!worker.warmFor.has(kind)) {
      const first = row.app ? [atHighRate(row)] : [rows[1], rows[0]]
      for (const row of first) {
        yield* runTurn(worker, { row: withFewCallers(row), ...target, millis: 800 / first.length })
      }
    }
    worker.warmFor.add(kind)
    yield* runTurn(worker, { row: withFewCallers(row), ...target, millis: millis / 3 })
  })

/**
 * Measures a group of rows that are compared with each other. `hop` is a server's address with added latency, and
 * `tls` the options that trust it, if it requires TLS.
 */
export const measure = (group: Array<Row>, all, servers: Array<Server>, { hop, millis, rounds, tls }) =>
  Effect.gen(function*() {
    const [first] = group
    const target = { servers: first.app ? [hop] : addresses(servers.slice(0, first.servers ?? 1)), tls }
    const lines = group.map((row) => ({ row, turns: new Map(all.map((worker) => [worker, []])) }))
    // A single caller's rate is very sensitive to noise, so it gets more and shorter turns.
    const isSingleCaller = first.callers === 1 && !first.app
    const turn = (worker, row: Row, length = 1) =>
      Effect.gen(function*() {
        yield* emptyLogs(row, servers[0])
        // Misses would fill the server, and leave no page for the items of later rows.
        if (row.work === "miss") yield* servers[0].raw("flush_all\r\n")
        // Thousands of callers need longer to make a few calls each.
        return yield* runTurn(worker, {
          row,
          ...target,
          millis: length * millis * (isSingleCaller ? 1 / 3 : row.crowd ? 2 : 1)
        })
      })

    console.error(`${first.name}...`)
    for (const server of servers) yield* Effect.andThen(server.raw("flush_all\r\n"), seedFor(first, server))
    yield* emptyLogs(first, servers[0])
    const entrants = all.filter(({ runs }) => runs(first))
    for (const worker of entrants) yield* warmUp(worker, first, target, millis)
    // Each contender runs two qualifying turns, and its better one counts.
    const qualifying = []
    for (const worker of [...entrants, ...entrants]) qualifying.push({ worker, ...yield* turn(worker, first) })
    const finished = qualifying.filter(({ figure }) => figure !== undefined).sort(bestFirst(first))
    const ranked = [...new Set(finished.map(({ worker }) => worker))]
    const workers = entrants.filter((worker) => {
      const rivals = ranked.filter(({ kind, major }) => kind === "peer" && major === worker.major)
      return worker.kind !== "peer" || rivals.slice(0, FINALISTS).includes(worker)
    })

    for (let round = 0; round < (first.app && first.work !== "mix" ? WARM_UP_ROUNDS : 0); round++) {
      for (const worker of workers) yield* turn(worker, atHighRate(first))
    }
    // Requests with many reads are so slow that a short turn would hold only one or two per connection.
    const length = first.reads > 1 ? 4 : 1
    for (let round = 0; round < (isSingleCaller ? 3 : 1) * rounds; round++) {
      // Each round starts with a different contender.
      for (const worker of workers.map((_, i) => workers[(i + 3 * round) % workers.length])) {
        for (const { row, turns } of lines) turns.get(worker).push(yield* turn(worker, row, length))
      }
    }
    return lines.map(({ row, turns }) => ({
      row,
      results: all.map((worker) => {
        const taken = turns.get(worker).filter(({ figure }) => figure !== undefined)
        const { kind, major, name } = worker
        return { kind, major, name, figure: median(taken.map((t) => t.figure)), cpu: median(taken.map((t) => t.cpu)) }
      })
    }))
  })

/** The heap after each million commands, half of them sets and half gets. */
export const heap = (worker, server: Server) =>
  Effect.forEach([1, 2, 3, 4, 5], () => {
    const half = (row: Row) => runTurn(worker, { row, servers: [server.address], millis: 60_000, maxCalls: 500_000 })
    return Effect.map(Effect.zipRight(half(rows[2]), half(rows[1])), ({ figure }) => figure)
  })

// The client's chaos run: 200 fibers on 3 real servers, each behind a proxy that injects faults. The seed fixes the
// order of the faults and the random choices, but not how they interleave.
import { isRetryable } from "effect-memcached"
import { Cause, Effect, Exit, Fiber } from "../support/effect.js"
import { noFaults, proxy } from "../support/proxy.js"
import { seeded } from "../support/random.js"
import { addresses, memcached } from "../support/servers.js"
import { workload } from "./workload.js"

const TIMEOUT = 250
/** A step that takes this long is stuck. It is far beyond three attempts at three commands of one timeout each. */
const STUCK_AFTER_MILLIS = 10_000

/** The faults that can hit one server: a restart, a freeze, a reset, and slow, fragmented or truncated replies. */
export const faultsFor = (server, wire, { below }: ReturnType<typeof seeded>) => {
  const during = (faults: object, millis: number) =>
    Effect.gen(function*() {
      Object.assign(wire.faults, faults)
      yield* Effect.sleep(millis)
      Object.assign(wire.faults, noFaults())
    })
  return [
    () => Effect.all([server.kill, Effect.sleep(below(50)), server.start]),
    () => Effect.all([server.signal("SIGSTOP"), Effect.sleep(below(2 * TIMEOUT)), server.signal("SIGCONT")]),
    () => Effect.sync(wire.reset),
    () => during({ delay: below(2 * TIMEOUT) }, 30),
    () => during({ split: 1 + below(200) }, 30),
    () => during({ cut: below(2000) }, 30)
  ]
}

/** Runs `commands` commands with `faults` faults spread evenly among them, and returns the counts. */
export const chaos = (make, { commands, faults, seed, mayRetry = isRetryable, start = memcached }) =>
  Effect.scoped(Effect.gen(function*() {
    const [random, schedule] = [seeded(seed), seeded(seed + 1)]
    const servers = yield* Effect.replicateEffect(start(), 3)
    const wires = yield* Effect.forEach(servers, (server) => proxy(server, { record: false }))
    const tally = { commands: 0, faults: 0, succeeded: 0, failed: 0, interrupted: 0 }
    const report = Object.assign(tally, { wrongValues: 0, doubledWrites: 0, leftWaiting: 0, defects: 0 })
    let running = true

    yield* Effect.scoped(Effect.gen(function*() {
      const client = yield* make({ servers: addresses(wires), timeout: TIMEOUT, pool: { size: 1 + seed % 2 } })
      const nextStep = workload(client, random, report, mayRetry)
      const startedAt = new Map<number, number>()
      const worker = (id: number) =>
        Effect.gen(function*() {
          while (running) {
            startedAt.set(id, performance.now())
            const step = nextStep()
            const interruptAfter = random.below(20) === 0
              && random.pick([Effect.yieldNow(), Effect.sleep(random.below(5))])
            const exit = yield* Effect.exit(
              interruptAfter ? Effect.raceFirst(step, Effect.as(interruptAfter, "cut")) : step
            )
            if (performance.now() - startedAt.get(id)! > STUCK_AFTER_MILLIS) report.leftWaiting++
            startedAt.delete(id)
            if (Exit.isSuccess(exit)) report[exit.value === "cut" ? "interrupted" : "succeeded"]++
            else report[Cause.isFailure(exit.cause) && !Cause.isDie(exit.cause) ? "failed" : "defects"]++
            // Failing fast must not let a server's downtime use up the run's commands.
            if (Exit.isFailure(exit)) yield* Effect.sleep(20)
          }
        })
      const workers = yield* Effect.forEach(Array(200).keys(), (id) => Effect.fork(worker(id)))

      const kinds = servers.flatMap((server, index) => faultsFor(server, wires[index], schedule))
      while (report.faults < faults) {
        const [due, giveUpAt] = [(report.faults + 1) * commands / faults, performance.now() + 3 * STUCK_AFTER_MILLIS]
        while (report.commands < due && performance.now() < giveUpAt) yield* Effect.sleep(2)
        if (report.commands < due) break
        yield* schedule.pick(kinds)()
        report.faults++
      }
      running = false
      yield* Effect.timeoutOption(Fiber.joinAll(workers), STUCK_AFTER_MILLIS)
      report.leftWaiting += startedAt.size
    }))

    const open = () => wires.reduce((total, { sockets }) => total + sockets.size, 0)
    for (let waited = 0; open() > 0 && waited < 200; waited++) yield* Effect.sleep(10)
    return { ...report, socketsLeft: open() }
  }))

// Pins the contender to its own core, as if the server, the network and the users were other machines. Left to the
// kernel, they share a core in one turn and not in the next, and the rate varies twofold.
import { execFileSync } from "node:child_process"
import { readFileSync } from "node:fs"
import { list } from "./rows.js"

const allowed = () =>
  /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync("/proc/self/status", "utf8"))[1].split(",").flatMap((range) => {
    const [first, last = first] = range.split("-").map(Number)
    return list(last - first + 1, (i) => first + i)
  })

const cores = process.platform === "linux" ? allowed() : []

const confine = (pid: number, to: Array<number>, ...flags: Array<string>) => {
  if (cores.length > 1) execFileSync("taskset", [...flags, "--pid", "--cpu-list", to.join(), `${pid}`])
}

/** Keeps this process, and all that it starts from now on, off the contender's core. */
export const avoidContenderCore = () => confine(process.pid, cores.slice(1), "--all-tasks")

/** Lets a process use every core. */
export const unpin = (pid: number) => confine(pid, cores, "--all-tasks")

/** Pins a contender's main thread to the reserved core. Its compiler and garbage collector threads may use any core. */
export const pinMainThread = (pid: number) => {
  unpin(pid)
  confine(pid, cores.slice(0, 1))
}

// Runs libmemcached itself, if it and a C compiler are installed.
import { execFileSync, spawnSync } from "node:child_process"
import { mkdirSync } from "node:fs"
import type { Turn } from "./rows.js"

const PROGRAM = ".cache/libmemcached"
mkdirSync(".cache", { recursive: true })
const built = spawnSync("cc", ["-O2", "test/bench/libmemcached.c", "-o", PROGRAM, "-lmemcached"]).status === 0
if (!built) {
  console.error("libmemcached is left out. It needs a C compiler and its headers, as in Debian's libmemcached-dev.")
}

/** libmemcached as a contender. The C program does its own timing. */
export const native = ([server]: Array<string>) => async ({ millis, row }: Turn) => {
  if (!built || !row.native) return "unsupported"
  const [figure, cpu] = `${execFileSync(PROGRAM, [...server.split(":"), row.work, `${millis}`])}`.split(" ").map(Number)
  return { figure, cpu }
}

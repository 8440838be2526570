// A throwaway PostgreSQL on a free loopback port.
import { execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import { chmodSync, chownSync, cpSync, mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { throughLoader } from "./debian.js"
import { postgresql } from "./programs.js"
import { freePort } from "./servers.js"

const NOBODY = 65_534

/** PostgreSQL refuses to run as root. */
const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined

const SETTINGS = [
  "listen_addresses=127.0.0.1",
  "unix_socket_directories=",
  "dynamic_shared_memory_type=mmap",
  "fsync=off",
  "jit=off"
]

/**
 * Copies the programs, since the unprivileged user may be unable to read the project. `initdb` starts `postgres`
 * itself, so both are replaced by wrapper scripts.
 */
const installInto = (root: string) => {
  const { bin, root: unpacked } = postgresql()
  cpSync(unpacked, root, { recursive: true, verbatimSymlinks: true })
  execFileSync("chmod", ["-R", "a+rX", root])
  return ["initdb", "postgres"].map((name) => {
    const path = join(root, bin, name)
    renameSync(path, `${path}.real`)
    writeFileSync(path, `#!/bin/sh\n${throughLoader(root, `${path}.real`)}`)
    chmodSync(path, 0o755)
    return path
  })
}

/** Starts a server that accepts the user "postgres" without a password. Throws if the server does not start. */
export const startPostgres = async () => {
  const folder = mkdtempSync(join(tmpdir(), "effect-memcached-"))
  const remove = () => rmSync(folder, { recursive: true, force: true })
  try {
    chmodSync(folder, 0o755)
    const [initdb, postgres] = installInto(join(folder, "root"))
    const data = join(folder, "data")
    mkdirSync(data)
    if (user) chownSync(data, user.uid, user.gid)
    const options = { ...user, cwd: folder, env: { PATH: process.env.PATH, PGDATA: data, TZ: "GMT" } }
    execFileSync(initdb, ["-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"], options)

    const port = await freePort()
    const args = [...SETTINGS, `port=${port}`].flatMap((setting) => ["-c", setting])
    const child = spawn(postgres, args, { ...options, stdio: ["ignore", "ignore", "pipe"] })
    // Unlike SIGKILL, SIGQUIT also ends the server's child processes and frees its shared memory.
    const quit = () => child.kill("SIGQUIT")
    process.once("exit", quit)
    const closed = once(child, "close")
    await new Promise((resolve, reject) => {
      let log = ""
      child.stderr.on("data", (chunk) => {
        log = (log + chunk).slice(-2000)
        if (log.includes("ready to accept connections")) resolve(undefined)
      })
      closed.then(() => reject(new Error(`PostgreSQL failed: ${log}`)), reject)
    })
    return { port, stop: () => (quit(), closed.then(remove)) }
  } catch (error) {
    remove()
    throw error
  }
}

// The packed library on Bun and on Deno, against real servers.
import { Effect } from "effect"
import assert from "node:assert/strict"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { certificatesIn } from "../test/support/secure.js"
import { memcached, tempFolder } from "../test/support/servers.js"
import { sh } from "./shell.js"

// Neither may fetch a package. Deno needs to read and write only for a unix socket.
const RUNTIMES = {
  bun: "--no-install",
  deno: "run --cached-only --no-prompt --allow-net --allow-read --allow-write"
}

/** No telemetry, crash report or check for updates, and no cache outside the folder. */
const quiet = (folder: string) => ({
  DO_NOT_TRACK: "1",
  BUN_ENABLE_CRASH_REPORTING: "0",
  BUN_RUNTIME_TRANSPILER_CACHE_PATH: "0",
  DENO_NO_UPDATE_CHECK: "1",
  DENO_DIR: join(folder, "deno-cache"),
  NO_COLOR: "1"
})

const startServers = (folder: string) =>
  Effect.gen(function*() {
    const { args, ca, client, mutualArgs } = certificatesIn(folder)
    const servers = yield* Effect.all({
      plain: memcached({ udp: true }),
      unix: memcached({ unix: true }),
      secure: memcached({ args }),
      mutual: memcached({ args: mutualArgs }),
      frozen: Effect.tap(memcached({ udp: true }), (server) => server.signal("SIGSTOP")),
      closed: Effect.tap(memcached(), (server) => server.kill)
    })
    const addresses = Object.entries(servers).map(([name, { address }]) => [name, address])
    return { ca: `${ca}`, cert: `${client.cert}`, key: `${client.key}`, ...Object.fromEntries(addresses) }
  })

/** Runs the program of each installed app on both. It is `apps/runtime.mjs`, with the imports of that major. */
export const checkRuntimes = (apps: Array<{ folder: string; major: number; source: string }>) =>
  Effect.gen(function*() {
    const tools = yield* tempFolder
    const env = quiet(tools)
    sh("npm install --no-audit --prefix . bun@1 deno@2", tools, env)
    const servers = yield* startServers(tools)
    for (const [name, flags] of Object.entries(RUNTIMES)) {
      const command = `exec "${join(tools, "node_modules/.bin", name)}"`
      const version = /\d+\.\d+\.\d+/.exec(sh(`${command} --version`, tools, env).stdout)
      for (const { folder, major, source } of apps) {
        writeFileSync(join(folder, "servers.json"), JSON.stringify(servers))
        writeFileSync(join(folder, "runtime.js"), source)
        // An idle connection closes after a minute, so a process that one keeps alive runs into this limit.
        const { stdout } = sh(`${command} ${flags} runtime.js`, folder, env, 45_000)
        const passed = /^(\d+) checks pass$/m.exec(stdout)
        assert(passed, stdout)
        console.log(`${passed[0]} on ${name} ${version}, with Effect ${major}`)
      }
    }
  }).pipe(Effect.scoped)

// The README's one command, in a copy of the repository.
import { Effect } from "effect"
import assert from "node:assert/strict"
import { appendFileSync, cpSync, existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs"
import { delimiter, dirname, join, resolve } from "node:path"
import { program } from "../../test/support/programs.js"
import { listens, type Server } from "../../test/support/servers.js"
import { sh } from "../shell.js"
import { logIn, type Shop, start } from "./process.js"

/** Loaded into the shop, this shows any export, wherever it would have gone. */
const WATCH_FETCH = `--import=data:text/javascript,${
  encodeURIComponent("globalThis.fetch = async (url) => (console.log(`fetched ${url}`), new Response())")
}`

/** The copy packs the build that is at hand, to save building it again. */
const copyRepository = (clone: string) => {
  const files = sh("git ls-files -z --cached --others --exclude-standard", ".").stdout.split("\0").filter(existsSync)
  for (const file of [...files, "dist"]) cpSync(file, join(clone, file), { recursive: true })
  symlinkSync(resolve("node_modules"), join(clone, "node_modules"))
  sh("npm pkg delete scripts.prepare && git init --quiet && git add --all", clone)
}

/** A PATH with what npm needs, and no memcached. */
const barePath = (folder: string) => {
  mkdirSync(folder)
  for (const name of ["node", "npm", "sh", "env", "bash"]) {
    symlinkSync(sh(`command -v ${name}`, ".").stdout.trim(), join(folder, name))
  }
  return folder
}

/** Changes a price that is cached, and reads the new one. */
export const changePrice = async (shop: Shop, cents: number) => {
  assert.deepEqual((await shop.call("GET /health")).body, { serversUp: 1 })
  assert.equal(await shop.status("GET /products/1"), 200)
  assert.equal(await shop.status("PUT /prices", { token: await logIn(shop), body: [{ id: 1, cents }] }), 200)
  assert.equal((await shop.call("GET /products/1")).body.cents, cents)
}

/** Starts the shop in each of its three ways, and leaves it installed in `clone`. */
export const checkCommand = async (clone: string, server: Server) => {
  copyRepository(clone)
  const { env, path } = program("memcached")
  const withMemcached = { PATH: `${dirname(path)}${delimiter}${env.PATH}`, LD_LIBRARY_PATH: env.LD_LIBRARY_PATH }

  for (const signal of ["SIGINT", "SIGHUP"] as const) {
    const shop = await start("shop", clone, withMemcached)
    assert.equal(shop.output().includes("Building the library"), signal === "SIGINT", "Only the first run installs")
    const port = Number(/Using a throwaway memcached on 127.0.0.1:(\d+)/.exec(shop.output())?.[1])
    assert(await listens(port))
    await changePrice(shop, port)
    shop.signalGroup(signal)
    await shop.ended()
    assert(!await listens(port), `The throwaway memcached outlives ${signal}`)
  }

  const bare = await start("shop", clone, { PATH: barePath(`${clone}-path`), NODE_OPTIONS: WATCH_FETCH })
  assert.match(bare.output(), /Using the in-memory layer/)
  await changePrice(bare, 2)
  bare.signal("SIGTERM")
  await bare.ended()
  assert.doesNotMatch(bare.output(), /fetched/, "Nothing is exported without an endpoint")
  assert.equal(sh("git diff --name-only && git ls-files --others --exclude-standard", clone).stdout, "")

  appendFileSync(join(clone, "src/Key.ts"), "// changed\n")
  const own = await start("shop", clone, { ...withMemcached, MEMCACHED_SERVERS: server.address })
  const installed = join(clone, "examples/shop/node_modules/effect-memcached/src/Key.ts")
  assert(readFileSync(installed, "utf8").endsWith("// changed\n"), "A changed library is installed anew")
  assert.match(own.output(), /Using the servers in MEMCACHED_SERVERS/)
  await changePrice(own, 3)
  own.signal("SIGTERM")
  await own.ended()
  assert.match(await Effect.runPromise(server.raw("stats\r\nflush_all\r\n")), /curr_items [1-9]/)
  console.log("`npm run shop` runs on a throwaway memcached, in memory, and on MEMCACHED_SERVERS")
}

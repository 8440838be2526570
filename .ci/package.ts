// Lints the packed tarball, then installs it, and the git repository, into empty apps and runs the main job in each.
import { NodeRuntime } from "@effect/platform-node"
import { Console, Effect } from "effect"
import assert from "node:assert/strict"
import { execSync } from "node:child_process"
import { existsSync, readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { obtain } from "../test/support/programs.js"
import { memcached, tempFolder } from "../test/support/servers.js"

const APP = `
import { Effect } from "effect"
import * as Library from "effect-memcached"
import { Memcached } from "effect-memcached/Memcached"
import * as MemcachedAscii from "effect-memcached/MemcachedAscii"
import assert from "node:assert/strict"

assert.equal(Library.Memcached, Memcached)
await assert.rejects(import("effect-memcached/internal/network"), { code: "ERR_PACKAGE_PATH_NOT_EXPORTED" })

const program = Effect.gen(function*() {
  yield* Memcached.set("tutorials", "memcached")
  yield* Memcached.prepend("tutorials", "redis")
  return yield* Effect.flatten(Memcached.get("tutorials"))
})
console.log(await Effect.runPromise(Effect.provide(program, MemcachedAscii.layer({ servers: process.argv[2] }))))
`

const sh = (command: string, cwd = ".") =>
  execSync(command, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"], timeout: 600_000 })

const runsMainJob = (source: string, server: string) =>
  Effect.flatMap(tempFolder, (app) => {
    writeFileSync(join(app, "package.json"), "{ \"type\": \"module\" }")
    writeFileSync(join(app, "app.js"), APP)
    sh(`npm install --loglevel=error effect@3 @effect/platform@0.97 "${source}"`, app)
    assert(!existsSync(join(app, "node_modules/@effect/schema")), "the optional peer was installed")
    assert.equal(sh(`node app.js ${server}`, app), "redismemcached\n")
    return Console.log(`The main job runs from ${source}`)
  })

obtain(["memcached"])
NodeRuntime.runMain(Effect.scoped(Effect.gen(function*() {
  const folder = yield* tempFolder
  sh(`npm pack --loglevel=error --pack-destination "${folder}"`)
  const tarball = join(folder, readdirSync(folder)[0])
  execSync(`npx publint --strict "${tarball}" && npx attw --profile esm-only --format table-flipped "${tarball}"`, {
    stdio: "inherit"
  })
  const { address } = yield* memcached()
  yield* runsMainJob(tarball, address)
  yield* runsMainJob(`git+${pathToFileURL(".")}`, address)
})))

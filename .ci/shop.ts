// Runs `npm run shop` in a copy of the repository, then type-checks the shop by itself, and drives two processes of it.
// It needs a fresh `npm run build`. Given the folder of an installed shop, it only drives that one.
import { NodeRuntime } from "@effect/platform-node"
import { Effect } from "effect"
import { renameSync } from "node:fs"
import { join, resolve } from "node:path"
import { obtain } from "../test/support/programs.js"
import { memcached, tempFolder } from "../test/support/servers.js"
import { sh } from "./shell.js"
import { checkCommand } from "./shop/command.js"
import { checkPair } from "./shop/pair.js"
import { killAll } from "./shop/process.js"

obtain(["memcached"])
NodeRuntime.runMain(Effect.scoped(Effect.gen(function*() {
  const folder = yield* tempFolder
  const server = yield* memcached()
  yield* Effect.addFinalizer(() => Effect.promise(killAll))
  const shop = resolve(process.argv[2] ?? join(folder, "shop"))
  if (process.argv[2] === undefined) {
    const clone = join(folder, "clone")
    yield* Effect.promise(() => checkCommand(clone, server))
    // Out here it can borrow no package from the repository.
    renameSync(join(clone, "examples/shop"), shop)
    sh("npm run check", shop)
  }
  yield* Effect.promise(() => checkPair(shop, join(folder, "shop.db"), server))
})))

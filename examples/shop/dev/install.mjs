// Installs the shop's packages, with a packed copy of the library, unless they are in place and up to date.
// A link would not do: through it the library would load the repository's Effect 3.
import { execSync } from "node:child_process"
import { createHash } from "node:crypto"
import { existsSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"

const SHOP = "examples/shop"
const INSTALLED = join(SHOP, "node_modules/effect-memcached")
// It is inside the copy, so it goes whenever npm replaces that.
const STAMP = join(INSTALLED, ".sources")

const filesIn = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)).sort()
const sources = [...filesIn("src"), ...filesIn("config"), "package.json", "tsconfig.json", `${SHOP}/package.json`]
  .filter((path) => statSync(path).isFile())
  .reduce((hash, path) => hash.update(`${path}\0`).update(readFileSync(path)), createHash("sha256"))
  .digest("hex")

const npm = (command, cwd) =>
  execSync(`npm ${command} --loglevel=error`, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] })

if (!existsSync(STAMP) || readFileSync(STAMP, "utf8") !== sources) {
  console.log("Building the library, and installing it into the shop.")
  const tarball = npm(`pack --ignore-scripts=false --pack-destination ${SHOP}`).trim().split("\n").at(-1)
  renameSync(join(SHOP, tarball), join(SHOP, "effect-memcached.tgz"))
  rmSync(INSTALLED, { recursive: true, force: true })
  // With a lock file, npm would take the old tarball from its cache.
  npm("install --no-package-lock --include=dev --ignore-scripts --no-audit --prefer-offline", SHOP)
  writeFileSync(STAMP, sources)
}

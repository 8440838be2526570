// Installs the locked dependencies unless they are in place, so that `npm start` and `npm test` work in a fresh clone.
import { execSync } from "node:child_process"
import { existsSync, readFileSync } from "node:fs"

const read = (path) => JSON.parse(readFileSync(path, "utf8"))

const inPlace = ([path, { optional, version }]) =>
  path === "" || optional || (existsSync(`${path}/package.json`) && read(`${path}/package.json`).version === version)

if (!Object.entries(read("package-lock.json").packages).every(inPlace)) {
  execSync("npm ci --include=dev --ignore-scripts --loglevel=error", { stdio: "inherit" })
}

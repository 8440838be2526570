// A recent Node.js, which Effect 4's own Node packages ask for, and which strips types by itself.
import assert from "node:assert/strict"
import { spawnSync } from "node:child_process"
import { mkdirSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { sh } from "./shell.js"

const MAJOR = 24

const obtainNode = (folder: string) => {
  if (parseInt(process.versions.node) >= MAJOR) return process.execPath
  if (spawnSync("micromamba", ["--version"]).status === 0) {
    sh(`micromamba create --yes --quiet --prefix ./conda --override-channels -c conda-forge nodejs=${MAJOR}`, folder)
    return join(folder, "conda/bin/node")
  }
  // The last resort, since this package is not from Node's makers.
  sh(`npm install --no-audit --prefix npm node@${MAJOR}`, folder)
  return join(folder, "npm/node_modules/.bin/node")
}

/** Makes `folder`, and gives a folder for the PATH that holds only `node`, of release 24 or later. */
export const recentNode = (folder: string) => {
  const bin = join(folder, "bin")
  mkdirSync(bin, { recursive: true })
  symlinkSync(obtainNode(folder), join(bin, "node"))
  const version = sh("node --version", folder, { PATH: bin }).stdout.trim()
  assert(parseInt(version.slice(1)) >= MAJOR, version)
  console.log(`The apps on Effect 4 run on Node.js ${version}`)
  return bin
}

// The packed library, and the programs that apps try it with.
import { readFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { sh } from "./shell.js"

/** Packs the library into `folder`, unless `TARBALL` names a tarball, and gives the path. */
export const pack = (folder: string) => {
  if (process.env.TARBALL) return resolve(process.env.TARBALL)
  const { stdout } = sh(`npm pack --ignore-scripts=false --loglevel=error --pack-destination "${folder}"`, ".")
  return join(folder, stdout.trim().split("\n").at(-1)!)
}

/** A program of `apps`, with the imports of that app. */
export const sourceOf = (file: string, { major }: { major: number }) => {
  const text = readFileSync(join(".ci/apps", file), "utf8")
  return major === 4 ? text.replaceAll("\"effect-memcached", "\"effect-memcached/v4") : text
}

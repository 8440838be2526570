// A module hook that gives a worker the built library, Effect and the per-major files of its major.
import { join } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { fileOn, packageOf } from "../../config/majors.mjs"

const major = Number(process.env.MAJOR)
const built = pathToFileURL(join(process.env.BUILD, major === 4 ? "v4/index.js" : "index.js")).href

export const resolve = async (name, context, next) => {
  const found = await next(name === "effect-memcached/built" ? built : packageOf(name, major), context)
  return found.url.endsWith(".ts")
    ? { ...found, url: pathToFileURL(fileOn(fileURLToPath(found.url), major)).href }
    : found
}

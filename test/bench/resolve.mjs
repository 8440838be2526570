// A module hook that gives a worker the built library, and Effect, of its major.
import { join } from "node:path"
import { pathToFileURL } from "node:url"
import { packageOf } from "../../config/majors.mjs"

const major = Number(process.env.MAJOR)
const built = pathToFileURL(join(process.env.BUILD, major === 4 ? "v4/index.js" : "index.js")).href

export const resolve = (name, context, next) =>
  next(name === "effect-memcached/built" ? built : packageOf(name, major), context)

// A module hook that gives a worker the built library, and Effect, of its major.
import { packageOf } from "../../config/twins.mjs"

const major = Number(process.env.MAJOR)
const built = new URL(major === 4 ? "../../dist/v4/index.js" : "../../dist/index.js", import.meta.url).href

export const resolve = (name, context, next) =>
  next(name === "effect-memcached/built" ? built : packageOf(name, major), context)

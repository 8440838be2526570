// How the one source becomes the library for Effect 4: `effect` is the alias `effect4`, and `x.v4.ts` stands for `x.ts`.
import { existsSync } from "node:fs"
import { resolve } from "node:path"

/** The file that takes this one's place on that major. */
export const fileOn = (path, major) => {
  const v4 = path.replace(/\.ts$/, ".v4.ts")
  return major === 4 && existsSync(v4) ? v4 : path
}

/** The package that takes this import's place on that major. An alias for Effect 4 is the name with a 4. */
export const packageOf = (name, major) => major === 4 ? name.replace(/^(effect|@effect\/sql-pg)(?=\/|$)/, "$&4") : name

/** The same, with the library's source in place of its package. */
export const importOn = (id, major) => {
  const own = /^effect-memcached(?:\/v4)?(?:\/(\w+))?$/.exec(id)
  return own ? resolve(`src/${own[1] ?? "index"}.ts`) : packageOf(id, major)
}

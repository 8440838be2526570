// How the one source becomes the library for Effect 4: `effect` is the alias `effect4`, and `x.v4.ts` stands for `x.ts`.
import { existsSync } from "node:fs"

/** The file that takes this one's place on that major. */
export const twinOf = (path, major) => {
  const twin = path.replace(/\.ts$/, ".v4.ts")
  return major === 4 && existsSync(twin) ? twin : path
}

/** The package that takes this import's place on that major. */
export const packageOf = (name, major) => major === 4 ? name.replace(/^effect(?=\/|$)/, "effect4") : name

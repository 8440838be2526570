// Bundles Effect and the library once for a run of the tests. As modules, they take each process seconds to load.
import { build } from "esbuild"
import { existsSync, readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { fileOn, importOn } from "./majors.mjs"

/** One name for an import of Effect or of the library, wherever it is written. Other imports have none. */
const nameOf = (id) => /^@?effect/.test(id) ? id.replace("/v4", "") : /^(?:\.\.\/)+(src\/.*)\.js$/.exec(id)?.[1]

const filesIn = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name))

/** The names that the tests and the source import on that major. */
const namesOn = (major) =>
  [...filesIn("test"), ...filesIn("src")]
    .filter((file) => file.endsWith(".ts") && !/^test\/(bench|types)\//.test(file) && !file.includes(`.v${7 - major}.`))
    .flatMap((file) => [...readFileSync(fileOn(file, major), "utf8").matchAll(/(?<!^import type .*) from "(.*)"$/gm)])
    .flatMap(([, id]) => nameOf(id) ?? [])

/** Resolves the library to its source, as it is for that major. */
const libraryOn = (major) => ({
  name: "library",
  setup: (esbuild) =>
    esbuild.onResolve({ filter: /^@?effect|^\./ }, async ({ importer, kind, path, pluginData, resolveDir }) => {
      // npm cannot give an alias its own `effect`, so the driver for Effect 4 gets it here.
      if (pluginData || /node_modules\/(?!@effect\/sql-pg4\/)/.test(importer)) return undefined
      const found = await esbuild.resolve(importOn(path, major), { kind, resolveDir, pluginData: true })
      return { errors: found.errors, sideEffects: found.sideEffects, path: fileOn(found.path, major) }
    })
})

/** Writes a module for each of those names. They share their code, so there is one copy of it. */
export const bundleInto = (folder, major) =>
  build({
    entryPoints: [...new Set(namesOn(major))].map((out) => ({ in: out.startsWith("src/") ? `./${out}.js` : out, out })),
    outdir: folder,
    bundle: true,
    splitting: true,
    platform: "node",
    format: "esm",
    logLevel: "error",
    tsconfigRaw: {},
    // These are CommonJS, which a bundle of ES modules cannot hold.
    external: ["ws", "msgpackr", "pg", "pg-*"],
    plugins: [libraryOn(major)]
  })

/** The module in that folder that stands for an import, if one does. */
export const bundledAs = (folder, id) => {
  const path = join(folder, `${nameOf(id)}.js`)
  return existsSync(path) ? path : undefined
}

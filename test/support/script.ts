// Runs a program in a child process, on the Effect major under test.
import { build } from "esbuild"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { join, resolve } from "node:path"
import { createInterface } from "node:readline"
import { bundledAs } from "../../config/bundle.mjs"
import { Effect } from "./effect.js"
import { tempFolder } from "./servers.js"

/** Bundles a program that takes Effect and the library from the tests' own bundle. */
export const bundle = (contents: string, outfile: string, resolveDir = resolve("examples")) =>
  build({
    stdin: { contents, loader: "ts", resolveDir },
    outfile,
    bundle: true,
    platform: "node",
    format: "esm",
    logLevel: "error",
    tsconfigRaw: {},
    plugins: [{
      name: "library",
      setup: (esbuild) =>
        esbuild.onResolve({ filter: /^@?effect/ }, ({ path }) => ({
          path: bundledAs(process.env.BUNDLE, path),
          external: true
        }))
    }]
  })

const IMPORTS = `import { Effect, ManagedRuntime, Option } from "effect"
import { Codec, Memcached, MemcachedAscii, MemcachedBinary, MemcachedCache, MemcachedMeta, MemcachedUdp } from "effect-memcached"
`

/**
 * Bundles the source, and returns a function that starts it with arguments. Closing the scope kills any process that is
 * still running.
 */
export const script = (source: string) =>
  Effect.gen(function*() {
    const file = join(yield* tempFolder, "script.mjs")
    yield* Effect.promise(() => bundle(IMPORTS + source, file))
    return (...args: Array<string>) =>
      Effect.acquireRelease(
        Effect.sync(() => {
          const child = spawn(process.execPath, [file, ...args], { stdio: ["ignore", "pipe", "inherit"] })
          const lines: Array<string> = []
          createInterface(child.stdout).on("line", (line) => line.startsWith("> ") && lines.push(line.slice(2)))
          const closed = once(child, "close")
          return { child, lines, exitCode: Effect.promise(() => closed.then(([code]) => code)) }
        }),
        ({ child }) => Effect.sync(() => child.kill("SIGKILL"))
      )
  })

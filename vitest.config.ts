import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"
import { packageOf, twinOf } from "./config/twins.mjs"

const src = fileURLToPath(new URL("src", import.meta.url))

/** Resolves the library to its source, as it is for that major of Effect. */
const library = (major: number) => ({
  name: "library",
  enforce: "pre" as const,
  async resolveId(id: string, importer: string | undefined) {
    const own = /^effect-memcached(?:\/(\w+))?$/.exec(id)
    const found = await this.resolve(own ? `${src}/${own[1] ?? "index"}.ts` : packageOf(id, major), importer)
    return found && { ...found, id: twinOf(found.id, major) }
  }
})

const project = (major: number, exclude: Array<string>) => ({
  plugins: [library(major)],
  test: {
    name: `effect ${major}`,
    include: [process.env.SUITE === "servers" ? "test/servers/*.test.ts" : "test/**/*.test.ts"],
    exclude: [...exclude, ...process.env.SUITE === "servers" ? [] : ["test/servers/**"]],
    setupFiles: "test/support/setup.ts",
    testTimeout: process.env.CHAOS === "long" ? 1_200_000 : 60_000,
    hookTimeout: 60_000
  }
})

/** These test code that has no Effect in it, or run both majors by themselves. */
const ONCE = [
  "test/protocol/**",
  "test/cache/states/**",
  "test/cluster/placement.test.ts",
  "test/transport/udp.test.ts",
  "test/examples.test.ts"
]

export default defineConfig({
  test: {
    projects: [project(3, ["**/*.v4.test.ts"]), project(4, ["**/*.v3.test.ts", ...ONCE])],
    globalSetup: "test/support/programs.ts",
    // Most tests wait for a server or a clock.
    maxWorkers: 3,
    minWorkers: 1
  }
})

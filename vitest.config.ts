import { mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs"
import { resolve } from "node:path"
import { defineConfig } from "vitest/config"
import { BaseSequencer, type TestSpecification } from "vitest/node"
import { bundledAs, bundleInto } from "./config/bundle.mjs"
import { fileOn, importOn } from "./config/majors.mjs"

/** "quick" and "slow" are the two halves of the tests. Unset, it runs both. "servers" is another set. */
const { SUITE } = process.env

const isHalf = SUITE === "quick" || SUITE === "slow"

/** Quick tests mostly wait for a server or a clock. */
const workers = SUITE === "quick" ? 7 : 3

const says = (file: string, text: string) => readFileSync(file, "utf8").includes(text)

mkdirSync(".cache", { recursive: true })
const bundles = mkdtempSync(resolve(".cache/bundles-"))
process.once("exit", () => rmSync(bundles, { recursive: true }))
await Promise.all([3, 4].map((major) => bundleInto(`${bundles}/${major}`, major)))

/**
 * Resolves Effect and the library for that major, to the bundle. A test that loads the library anew gets its source, on the
 * bundle's Effect. An earlier release may import more of Effect than the bundle has.
 */
const library = (major: number) => ({
  name: "library",
  enforce: "pre" as const,
  async resolveId(id: string, importer = "") {
    const bundled = bundledAs(`${bundles}/${major}`, id)
    if (bundled && importer.endsWith(".ts") && !importer.includes("/released/") && !says(importer, "vi.resetModules")) {
      return bundled
    }
    const found = await this.resolve(importOn(id, major), importer)
    return found && { ...found, id: fileOn(found.id, major) }
  }
})

const project = (major: number, exclude: Array<string>) => ({
  plugins: [library(major)],
  test: {
    name: `effect ${major}`,
    include: [SUITE === "servers" ? "test/servers/*.test.ts" : "test/**/*.test.ts"],
    exclude: [...exclude, ...SUITE === "servers" ? [] : ["test/servers/**"]],
    env: { BUNDLE: `${bundles}/${major}` },
    server: { deps: { external: [/\/\.cache\/bundles-/] } },
    setupFiles: "test/support/setup.ts",
    testTimeout: process.env.CHAOS === "long" ? 1_200_000 : 60_000,
    passWithNoTests: isHalf,
    hookTimeout: 60_000
  }
})

/** The example's suite runs as in an app, on the installed Effect 3. So it has its own project, and takes no bundle. */
const feed = {
  resolve: { alias: [{ find: /^effect-memcached.*/, replacement: (id: string) => importOn(id, 3) }] },
  test: {
    name: "feed",
    include: SUITE === "slow" || SUITE === "servers" ? [] : ["examples/feed/*.test.ts"],
    setupFiles: "test/support/memcachedOnPath.ts"
  }
}

/** These test code that has no Effect in it, or run both majors by themselves. */
const ONCE = [
  "test/protocol/**",
  "test/cache/states/**",
  "test/cluster/placement.test.ts",
  "test/transport/udp.test.ts",
  "test/examples.test.ts"
]

/** In a fresh clone the largest files start first. These are small but long, and would end a run by themselves. */
const LONG = /behaviour\/expiry|faults\/(closing|deadline|freezes)|cluster\/health|modify\/interceptors|chaos\//

class LongFirst extends BaseSequencer {
  override async sort(files: Array<TestSpecification>) {
    return (await super.sort(files)).sort((a, b) => +LONG.test(b.moduleId) - +LONG.test(a.moduleId))
  }
}

export default defineConfig({
  test: {
    projects: [project(3, ["**/*.v4.test.ts"]), project(4, ["**/*.v3.test.ts", ...ONCE]), feed],
    globalSetup: "test/support/programs.ts",
    sequence: { sequencer: LongFirst },
    // The bundles would miss a change.
    watch: false,
    // A file, or a suite in it, may have all its tests in the other half.
    passWithNoTests: isHalf,
    // A new process, which has compiled nothing yet, costs more than most files do.
    isolate: !isHalf,
    maxWorkers: workers,
    minWorkers: workers
  }
})

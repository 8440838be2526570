// `npm run test:servers`: the suites on other releases of memcached, then its proxy, PHP, Python, PostgreSQL and the
// earlier releases.
import { execFileSync } from "node:child_process"
import { delimiter } from "node:path"
import { obtainOthers, releases } from "../support/programs.js"

const vitest = (release: keyof typeof releases, args: Array<string>, env = {}) => {
  console.log(`\nOn memcached ${release}`)
  const PATH = releases[release]().folder + delimiter + process.env.PATH
  execFileSync("npx", ["vitest", "run", ...args], { stdio: "inherit", env: { ...process.env, PATH, ...env } })
}

obtainOthers()
// The cache is built on the commands that test/behaviour covers, so its two broadest suites are enough here.
const SUITES = [
  "test/behaviour",
  "test/cache/reads",
  "test/cache/chunks",
  "test/cluster/listing",
  "test/deployments/releases"
]
vitest("1.6.9", ["--project", "effect 3", ...SUITES])
vitest("1.6.38", ["--project", "effect 4", ...SUITES])
vitest("1.6.38", [], { SUITE: "servers" })

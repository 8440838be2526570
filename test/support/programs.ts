// Finds the real programs that the tests start. On Debian and Ubuntu a missing one is unpacked into .cache.
import { execFileSync } from "node:child_process"
import { existsSync } from "node:fs"
import { delimiter, join } from "node:path"
import { CACHE, fromSuite, isUnpacked, librariesIn, suiteRoot, unpack } from "./debian.js"

const PROGRAMS = {
  memcached: { debian: ["memcached"], brew: "memcached", dnf: "memcached" },
  nutcracker: { debian: ["nutcracker"], brew: "nutcracker", dnf: "nutcracker" },
  openssl: { debian: ["openssl"], brew: "openssl", dnf: "openssl" },
  saslpasswd2: {
    debian: ["sasl2-bin", "libsasl2-modules", "libsasl2-modules-db"],
    brew: "cyrus-sasl",
    dnf: "cyrus-sasl-lib cyrus-sasl-plain"
  },
  wrk: { debian: ["wrk"], brew: "wrk", dnf: "wrk" }
}
type Name = keyof typeof PROGRAMS

const ROOT = join(CACHE, "root")

const findIn = (folders: Array<string>, name: string) => folders.map((folder) => join(folder, name)).find(existsSync)
const installed = (name: string) => findIn([...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"], name)
const unpacked = (name: string) =>
  isUnpacked(ROOT) ? findIn([join(ROOT, "usr/bin"), join(ROOT, "usr/sbin")], name) : undefined

/** Makes sure that the programs are there, or throws with the command that installs them. */
export const obtain = (names: Array<Name> = ["memcached", "nutcracker", "openssl", "saslpasswd2"]) => {
  const missing = names.filter((name) => !installed(name) && !unpacked(name)).map((name) => PROGRAMS[name])
  if (missing.length === 0) return
  if (installed("apt-get") && installed("dpkg")) return unpack(ROOT, missing.flatMap(({ debian }) => debian))
  const command = process.platform === "darwin"
    ? `brew install ${missing.map(({ brew }) => brew).join(" ")}`
    : `sudo dnf install ${missing.map(({ dnf }) => dnf).join(" ")}`
  throw new Error(`The tests need real servers. Install them with: ${command}`)
}

/** Vitest's global set-up. */
export const setup = () => {
  obtain()
  memcachedWithTls()
}

/** A program's path, and the environment in which it finds what was unpacked with it. */
export const program = (name: Name) => {
  const path = installed(name) ?? unpacked(name)
  if (path === undefined) throw new Error(`${name} is missing`)
  const libraries = librariesIn(ROOT)
  const plugins = findIn(libraries, "sasl2")
  const env = {
    ...process.env,
    ...libraries.length > 0 && { LD_LIBRARY_PATH: libraries.join(delimiter) },
    ...plugins && { SASL_PATH: plugins }
  }
  return { path, env }
}

/** Whether the memcached in use is that release or a later one. */
export const isAtLeast = (release: string) => {
  const { env, path } = program("memcached")
  const version = execFileSync(path, ["-V"], { env, encoding: "utf8" }).split(" ")[1]
  return version.localeCompare(release, "en", { numeric: true }) >= 0
}

/** Other releases of memcached, from Debian's other suites. */
export const releases = {
  "1.6.9": () => fromSuite("bullseye", ["memcached", "libsasl2-modules"], "memcached"),
  "1.6.38": () => fromSuite("trixie", ["memcached", "libsasl2-modules"], "memcached")
}

/** The memcached in use, unless it was built without TLS. */
export const memcachedWithTls = () => {
  const own = program("memcached")
  const help = execFileSync(own.path, ["-h"], { env: own.env, encoding: "utf8" })
  return help.includes("--enable-ssl") ? own : { path: releases["1.6.38"]().path, env: process.env }
}

/** PHP with its memcached extension, and Python with pylibmc and pymemcache. */
export const otherClients = {
  php: () => fromSuite("bookworm", ["php8.2-cli", "php8.2-memcached"], "php8.2"),
  python: () =>
    fromSuite("bookworm", ["python3-pylibmc", "python3-pymemcache"], "python3.11", (root) => ({
      PYTHONHOME: `${root}/usr`,
      PYTHONPATH: `${root}/usr/lib/python3/dist-packages`
    }))
}

/** PostgreSQL: the folder that it is unpacked into, and the place of its programs there. */
export const postgresql = () => ({
  root: suiteRoot("bookworm", ["postgresql-15"], "postgresql"),
  bin: "usr/lib/postgresql/15/bin"
})

/** Unpacks all that `npm run test:servers` takes from Debian's suites. */
export const obtainOthers = () => {
  for (const each of [...Object.values(releases), ...Object.values(otherClients), postgresql]) each()
}

// Finds the real programs that the tests start. On Debian and Ubuntu a missing one is unpacked into .cache, which
// needs no root and starts no service.
import { execFileSync } from "node:child_process"
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { delimiter, join } from "node:path"
import { fileURLToPath } from "node:url"

const PROGRAMS = {
  memcached: { debian: ["memcached"], brew: "memcached", dnf: "memcached" },
  nutcracker: { debian: ["nutcracker"], brew: "nutcracker", dnf: "nutcracker" },
  openssl: { debian: ["openssl"], brew: "openssl", dnf: "openssl" },
  saslpasswd2: {
    debian: ["sasl2-bin", "libsasl2-modules", "libsasl2-modules-db"],
    brew: "cyrus-sasl",
    dnf: "cyrus-sasl-lib cyrus-sasl-plain"
  }
}
type Name = keyof typeof PROGRAMS

const CACHE = fileURLToPath(new URL("../../.cache/debian", import.meta.url))
const ROOT = join(CACHE, "root")
const UNPACKED = join(CACHE, "unpacked")

const findIn = (folders: Array<string>, name: string) => folders.map((folder) => join(folder, name)).find(existsSync)
const installed = (name: string) => findIn([...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"], name)
const unpacked = (name: string) =>
  existsSync(UNPACKED) ? findIn([join(ROOT, "usr/bin"), join(ROOT, "usr/sbin")], name) : undefined

const unpack = (packages: Array<string>) => {
  const [lists, archives, debs] = ["lists", "cache", "debs"].map((name) => join(CACHE, name))
  for (const folder of [join(lists, "partial"), join(archives, "archives/partial"), debs]) {
    mkdirSync(folder, { recursive: true })
  }
  const options = [`Dir::State::Lists=${lists}`, `Dir::Cache=${archives}`, "Debug::NoLocking=1", "Acquire::Retries=3"]
  const apt = (...args: Array<string>) =>
    execFileSync("apt-get", [...options.flatMap((option) => ["-o", option]), ...args], {
      cwd: debs,
      encoding: "utf8",
      stdio: "pipe",
      env: { ...process.env, LC_ALL: "C" }
    })
  console.log(`Unpacking ${packages.join(", ")} into .cache`)
  rmSync(UNPACKED, { force: true })
  apt("update")
  const plan = apt("install", "--simulate", "--no-install-recommends", ...packages)
  const lacking = [...plan.matchAll(/^Inst (\S+) \(/gm)].map((match) => match[1])
  apt("download", ...new Set([...packages, ...lacking]))
  for (const deb of readdirSync(debs)) execFileSync("dpkg", ["-x", join(debs, deb), ROOT])
  for (const folder of [lists, archives, debs]) rmSync(folder, { recursive: true })
  writeFileSync(UNPACKED, "")
}

/** Makes sure that the programs are there, or throws with the command that installs them. */
export const obtain = (names = Object.keys(PROGRAMS) as Array<Name>) => {
  const missing = names.filter((name) => !installed(name) && !unpacked(name)).map((name) => PROGRAMS[name])
  if (missing.length === 0) return
  if (installed("apt-get") && installed("dpkg")) return unpack(missing.flatMap(({ debian }) => debian))
  const command = process.platform === "darwin"
    ? `brew install ${missing.map(({ brew }) => brew).join(" ")}`
    : `sudo dnf install ${missing.map(({ dnf }) => dnf).join(" ")}`
  throw new Error(`The tests need real servers. Install them with: ${command}`)
}

/** Vitest's global set-up. */
export const setup = () => obtain()

/** A program's path, and the environment in which it finds what was unpacked with it. */
export const program = (name: Name) => {
  const path = installed(name) ?? unpacked(name)
  if (path === undefined) throw new Error(`${name} is missing`)
  const libraries = ["usr/lib", "lib"].map((folder) => join(ROOT, folder)).filter(existsSync)
    .flatMap((folder) =>
      readdirSync(folder).filter((name) => name.includes("-linux-")).map((name) => join(folder, name))
    )
  const plugins = findIn(libraries, "sasl2")
  const env = {
    ...process.env,
    ...libraries.length > 0 && { LD_LIBRARY_PATH: libraries.join(delimiter) },
    ...plugins && { SASL_PATH: plugins }
  }
  return { path, env }
}

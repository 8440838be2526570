// Unpacks Debian's packages into .cache, which needs no root and starts no service.
import { execFileSync } from "node:child_process"
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"

/** The folder that packages are unpacked into. */
export const CACHE = fileURLToPath(new URL("../../.cache/debian", import.meta.url))

const aptGet = (args: Array<string>, cwd?: string) =>
  execFileSync("apt-get", args, { cwd, encoding: "utf8", stdio: "pipe", env: { ...process.env, LC_ALL: "C" } })

/** The machine's own mirror if it runs Debian, else Debian's default. */
const mirror = () =>
  /^(\S+\/debian)\/?$/m.exec(aptGet(["indextargets", "--no-release-info", "--format", "$(REPO_URI)"]))?.[1]
    ?? "http://deb.debian.org/debian"

/** The options under which apt sees only the given suite, and no installed packages. */
const otherSuite = (folder: string, suite: string) => {
  writeFileSync(join(folder, "sources.list"), `deb ${mirror()} ${suite} main\n`)
  writeFileSync(join(folder, "status"), "")
  return [
    `Dir::Etc::SourceList=${folder}/sources.list`,
    `Dir::Etc::SourceParts=${folder}/none`,
    `Dir::State::Status=${folder}/status`,
    "Acquire::Check-Valid-Until=false"
  ]
}

/** Dependencies to skip: those needed only to install a package, and PostgreSQL's JIT compiler. */
const NOT_RUN =
  /^(perl|libperl|adduser|passwd|dpkg|debconf|systemd|libsystemd|init-system|login|mount|tar$|ucf|libllvm|libz3)/

/**
 * Unpacks the packages under `root`, with the dependencies that the machine lacks. With a `suite`, with all their
 * dependencies.
 */
export const unpack = (root: string, packages: Array<string>, suite?: string) => {
  const [work, done] = [`${root}.work`, `${root}.done`]
  console.log(`Unpacking ${packages.join(", ")}${suite ? ` of ${suite}` : ""} into .cache`)
  for (const path of [work, done]) rmSync(path, { recursive: true, force: true })
  for (const folder of ["lists/partial", "archives/partial", "debs", "none"]) {
    mkdirSync(join(work, folder), { recursive: true })
  }
  const options = [`Dir::State::Lists=${work}/lists`, `Dir::Cache=${work}`, "Debug::NoLocking=1", "Acquire::Retries=3"]
    .concat(suite === undefined ? [] : otherSuite(work, suite))
  const debs = join(work, "debs")
  const apt = (...args: Array<string>) => aptGet([...options.flatMap((option) => ["-o", option]), ...args], debs)
  apt("update")
  const plan = apt("install", "--simulate", "--no-install-recommends", ...packages)
  const missing = [...plan.matchAll(/^Inst (\S+) \(/gm)].map((match) => match[1]).filter((name) => !NOT_RUN.test(name))
  apt("download", ...new Set([...packages, ...missing]))
  for (const deb of readdirSync(debs)) execFileSync("dpkg", ["-x", join(debs, deb), root])
  rmSync(work, { recursive: true })
  writeFileSync(done, "")
}

/** Whether `unpack` has completed for `root`. */
export const isUnpacked = (root: string) => existsSync(`${root}.done`)

/** The folders under `root` that hold shared libraries. */
export const librariesIn = (root: string) =>
  ["usr/lib", "lib"].map((folder) => join(root, folder)).filter(existsSync).flatMap((folder) =>
    readdirSync(folder).filter((name) => name.includes("-linux-")).map((name) => join(folder, name))
  )

/** The shell command that runs a program under `root` through the loader and the libraries there. */
export const throughLoader = (root: string, path: string) => {
  const libraries = librariesIn(root)
  const [loader] = libraries.flatMap((folder) =>
    readdirSync(folder).filter((file) => file.startsWith("ld-linux")).map((file) => join(folder, file))
  )
  return `exec "${loader}" --library-path "${libraries.join(":")}" "${path}" "$@"\n`
}

/** Unpacks a suite's packages on first use, and returns their folder. */
export const suiteRoot = (suite: string, packages: Array<string>, name: string) => {
  const root = join(CACHE, `${suite}-${name}`)
  if (!isUnpacked(root)) unpack(root, packages, suite)
  return root
}

/** Unpacks a program from another suite, and writes a wrapper script for it. The script's folder can go on PATH. */
export const fromSuite = (suite: string, packages: Array<string>, name: string, env = (_root: string) => ({})) => {
  const root = suiteRoot(suite, packages, name)
  const libraries = librariesIn(root)
  const variables = Object.entries({ SASL_PATH: libraries.map((folder) => `${folder}/sasl2`).join(":"), ...env(root) })
  const folder = `${root}.bin`
  mkdirSync(folder, { recursive: true })
  const script = `#!/bin/sh\n${variables.map(([name, value]) => `export ${name}="${value}"\n`).join("")}`
    + throughLoader(root, `${root}/usr/bin/${name}`)
  const path = join(folder, name)
  if (!existsSync(path)) writeFileSync(path, script, { mode: 0o755 })
  return { root, folder, path }
}

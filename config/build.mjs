// Compiles the source three times: for Effect 3 as ES modules and as CommonJS, and for Effect 4.
// It leaves the types to `npm run check`.
import { createHash } from "node:crypto"
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import ts from "typescript"

const compile = (config, outDir) => {
  const host = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: ({ messageText }) => console.error(messageText) }
  const { fileNames, options } = ts.getParsedCommandLineOfConfigFile(resolve(config), undefined, host)
  // What the public modules do not reach is the other major's.
  const program = ts.createProgram(fileNames.filter((file) => /\/src\/\w+\.ts$/.test(file)), {
    ...options,
    noEmit: false,
    noCheck: true,
    rootDir: resolve("src"),
    outDir: resolve(outDir),
    declaration: true,
    declarationMap: true,
    sourceMap: true
  })
  const problems = [...program.getSyntacticDiagnostics(), ...program.emit().diagnostics]
  if (problems.length > 0) throw new Error(ts.formatDiagnostics(problems, ts.createCompilerHost(options)))
}

/** A hash of the build's inputs and its output. */
const fingerprint = () =>
  ["src", "config", "dist"].filter(existsSync)
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)).sort())
    .concat("tsconfig.json", "package.json", "node_modules/.package-lock.json")
    .filter((path) => existsSync(path) && statSync(path).isFile())
    .reduce((hash, path) => hash.update(`${path}\0`).update(readFileSync(path)), createHash("sha256"))
    .digest("hex")

// For an install from git, npm runs `prepare` twice.
const LAST_BUILD = ".cache/build.sha256"
if (existsSync(LAST_BUILD) && readFileSync(LAST_BUILD, "utf8") === fingerprint()) process.exit()

rmSync("dist", { recursive: true, force: true })
compile("tsconfig.json", "dist")

compile("config/tsconfig.cjs.json", "dist/cjs")
writeFileSync("dist/cjs/package.json", `${JSON.stringify({ type: "commonjs", sideEffects: false })}\n`)

compile("config/tsconfig.v4.json", "dist/v4")
for (const name of readdirSync("dist/v4", { recursive: true })) {
  const path = join("dist/v4", name)
  if (!/\.(js|ts)$/.test(name)) continue
  if (readFileSync(path, "utf8").includes("effect4")) throw new Error(`${path} names the alias of Effect 4`)
  // TypeScript picks the per-major files, but leaves the imports as they are written.
  if (name.includes(".v4.")) renameSync(path, path.replace(".v4.", "."))
}

mkdirSync(".cache", { recursive: true })
writeFileSync(LAST_BUILD, fingerprint())

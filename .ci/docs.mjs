// Type-checks every TypeScript block of the README and the docs, each as a module of its own.
import { execSync } from "node:child_process"
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { basename } from "node:path"

const FOLDER = ".cache/docs"
rmSync(FOLDER, { recursive: true, force: true })
mkdirSync(FOLDER, { recursive: true })

for (const page of ["README.md", ...readdirSync("docs").map((name) => `docs/${name}`)]) {
  const text = readFileSync(page, "utf8")
  for (const { 1: language, 2: code, index } of text.matchAll(/^```(\w*)\n(.*?)^```$/gms)) {
    const line = text.slice(0, index).split("\n").length
    if (language === "ts") writeFileSync(`${FOLDER}/${basename(page, ".md")}-line-${line}.mts`, code)
    else if (!["sh", "text"].includes(language)) throw new Error(`${page}:${line}: a block must be ts, sh or text`)
  }
}

const config = { extends: "../../tsconfig.json", compilerOptions: { noUnusedLocals: false }, include: ["*.mts"] }
writeFileSync(`${FOLDER}/tsconfig.json`, JSON.stringify(config))
execSync(`npx tsc -p ${FOLDER}`, { stdio: "inherit" })
console.log(`${readdirSync(FOLDER).length - 1} code blocks type-check`)

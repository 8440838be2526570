// Type-checks every TypeScript block of the README and the docs on both majors, and checks their links.
import assert from "node:assert/strict"
import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs"
import { basename, dirname, join, resolve } from "node:path"
import ts from "typescript"
import { writeBlocks } from "../test/support/blocks.js"

const pages = ["README.md", ...readdirSync("docs").filter((name) => name.endsWith(".md")).map((name) => `docs/${name}`)]

const anchorsOf = (page: string) =>
  [...readFileSync(page, "utf8").matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
  )

for (const page of pages) {
  for (const [link, path, anchor] of readFileSync(page, "utf8").matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g)) {
    const target = path === "" ? page : join(dirname(page), path)
    if (!existsSync(target) || (anchor && !anchorsOf(target).includes(anchor))) {
      throw new Error(`${page}: ${link} leads nowhere`)
    }
  }
}

for (const [major, base] of [[3, "tsconfig.json"], [4, "config/tsconfig.v4.json"]] as const) {
  const folder = `.cache/docs-${major}`
  rmSync(folder, { recursive: true, force: true })
  const blocks = pages.flatMap((page) => writeBlocks(page, major, join(folder, basename(page, ".md"))))
    // Effect 4's `@effect/vitest` is not installed here. guide.ts checks that block in an app that has it.
    .filter(({ needsVitest }) => major === 3 || !needsVitest)
  const config = { extends: `./${base}`, compilerOptions: { noUnusedLocals: false, allowImportingTsExtensions: true } }
  const { errors, options } = ts.parseJsonConfigFileContent(config, ts.sys, resolve("."))
  const files = blocks.map(({ file }) => resolve(file))
  const host = ts.createCompilerHost(options)
  const program = ts.createProgram(files, options, host)
  // Only the blocks, since `npm run check` covers the source that they import.
  const problems = files.flatMap((file) => ts.getPreEmitDiagnostics(program, program.getSourceFile(file)))
  assert.equal(ts.formatDiagnostics([...errors, ...problems], host), "")
  console.log(`${blocks.length} code blocks type-check on Effect ${major}`)
}

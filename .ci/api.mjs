// Compares the public API, as built, with its snapshot. `npm run api` writes the snapshot anew.
import { readFileSync, writeFileSync } from "node:fs"
import { posix } from "node:path"
import ts from "typescript"

const SNAPSHOT = "test/fixtures/api.txt"
const printer = ts.createPrinter({ removeComments: true })
const { exports } = JSON.parse(readFileSync("package.json", "utf8"))

// The entry points, and then the internal files that declare their types.
const files = new Set(
  Object.values(exports).map((paths) => paths.import ?? paths).filter((path) => path.endsWith(".js")).map(
    posix.normalize
  )
)
let api = `// entry points: ${Object.keys(exports).join(" ")}\n`
for (const file of files) {
  const text = readFileSync(file.replace(/\.js$/, ".d.ts"), "utf8")
  const printed = printer.printFile(ts.createSourceFile("api.d.ts", text, ts.ScriptTarget.Latest))
  if (/\bany\b/.test(printed)) throw new Error(`${file} has \`any\` in its types`)
  for (const [, path] of printed.matchAll(/"(\.[^"]*\/(?:types|lost)\.js)"/g)) {
    files.add(posix.join(posix.dirname(file), path))
  }
  api += `\n// ${file}\n${printed.replace(/^import .*\n/gm, "")}`
}

if (process.argv.includes("--write")) writeFileSync(SNAPSHOT, api)
else if (api !== readFileSync(SNAPSHOT, "utf8")) {
  throw new Error(`The public API has changed. Run \`npm run api\`, and check that ${SNAPSHOT} only gains.`)
}

// Extracts the TypeScript code blocks of the README and the docs, so that they can be type-checked and run.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"

/** The substitutions that the docs tell readers on Effect 3 to make in blocks written for Effect 4. */
const FOR_EFFECT_3 = [
  [
    "import { RateLimiter } from \"effect/persistence\"",
    "import * as RateLimiter from \"@effect/experimental/RateLimiter\""
  ],
  ["reason._tag === \"RateLimitExceeded\"", "reason === \"Exceeded\""],
  [/Context\.Service(<.*>)\(\)(\("\w+"\))/, "Context.Tag$2$1()"],
  ["import { TestClock } from \"effect/testing\"", "import { TestClock, TestContext } from \"effect\""],
  ["TestClock.layer()", "TestContext.TestContext"],
  ["effect/sql", "@effect/sql"],
  ["catchCause", "catchAllCause"]
]

/**
 * Writes a page's blocks for one Effect major into a folder, and returns each file with the output that its comments
 * promise. A block's first line may name its file, or the only major that it runs on.
 */
export const writeBlocks = (page: string, major: number, folder: string) => {
  const text = readFileSync(page, "utf8")
  mkdirSync(folder, { recursive: true })
  return [...text.matchAll(/^```(\w*)\n(.*?)^```$/gms)].flatMap(({ 1: language, 2: written, index }) => {
    const line = text.slice(0, index).split("\n").length
    if (!["ts", "sh", "text"].includes(language)) throw new Error(`${page}:${line}: a block must be ts, sh or text`)
    const changed = major === 3
      ? FOR_EFFECT_3.reduce((code, [four, three]) => code.replace(four, three), written)
      : written
    const only = /^\/\/ Effect (\d)\n/.exec(written)?.[1]
    if (language !== "ts" || (only !== undefined && Number(only) !== major && changed === written)) return []
    const code = major === 3 ? changed.replaceAll("effect-memcached/v4", "effect-memcached") : changed
    const file = join(folder, /^\/\/ ([\w.]+\.ts)\n/.exec(code)?.[1] ?? `line-${line}.ts`)
    writeFileSync(file, code)
    const prints = [...code.matchAll(/console\.log\(.*\) \/\/ (.*)/g)].map((match) => match[1])
    return [{ file, prints, needsVitest: code.includes("from \"@effect/vitest\"") }]
  })
}

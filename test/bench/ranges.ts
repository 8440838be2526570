// Sums up the runs that `npm run bench -- --save` has written: the lowest and the highest of each figure.
import { readFileSync, writeFileSync } from "node:fs"
import { parseArgs } from "node:util"
import { chartOf } from "./chart.js"
import { bestPeer, named, print, show } from "./report.js"

const { positionals: files, values: options } = parseArgs({
  options: { chart: { type: "string" } },
  allowPositionals: true
})
const runs = files.map((file) => JSON.parse(readFileSync(file, "utf8")))

const rangeOf = (figures: Array<number>) => [Math.min(...figures), Math.max(...figures)]

const lines = runs[0].filter((line) => bestPeer(line, 3) && bestPeer(line, 4)).map(({ row }) => {
  const taken = runs.map((run) => run.find((line) => line.row.name === row.name))
  const onMajor = (major: number) => {
    const ours = (line) => named(line, `ASCII, Effect ${major}`).figure
    return {
      figures: rangeOf(taken.map(ours)),
      // Within one run, since the machine's speed drifts between runs.
      ratios: rangeOf(taken.map((line) => ours(line) / bestPeer(line, major).figure))
    }
  }
  return { row, majors: [3, 4].map(onMajor) }
})

print(
  `${runs.length} runs: the ratio to the best peer, and thousands a second, or µs of CPU or of latency`,
  ["Work", "Effect 3", "Effect 4"],
  lines.map(({ majors, row }) => [
    row.name,
    ...majors.map(({ figures, ratios }) =>
      `${ratios.map((ratio) => ratio.toFixed(2)).join("–")}x (${figures.map(show).join("–")})`
    )
  ])
)
if (options.chart) writeFileSync(options.chart, chartOf(lines))

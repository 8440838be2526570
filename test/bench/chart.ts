// Draws the default run as a bar chart of each rate's ratio to the best peer.
import { bestPeer, named } from "./report.js"

const MAJORS = [[3, "#2f6fb3"], [4, "#e08a1e"]] as const
const [LEFT, WIDTH, TOP, STEP] = [270, 400, 56, 40]

/** Returns the chart as SVG. */
export const chartOf = (measured) => {
  const lines = measured.filter(({ row }) => row.main && !row.cpu)
  const ratios = lines.map((line) =>
    MAJORS.map(([major]) => named(line, `ASCII, Effect ${major}`).figure / bestPeer(line, major).figure)
  )
  const x = (ratio: number) => Math.round(LEFT + WIDTH * ratio / Math.max(1, ...ratios.flat()))
  const text = (x: number, y: number, words: string, more = "") => `<text x="${x}" y="${y}"${more}>${words}</text>`
  const height = TOP + STEP * lines.length + 24
  const rows = lines.flatMap(({ row }, i) => [
    text(LEFT - 10, TOP + STEP * i + 19, row.name, " text-anchor=\"end\""),
    ...MAJORS.flatMap(([, colour], j) => {
      const [y, end] = [TOP + STEP * i + 15 * j, x(ratios[i][j])]
      return [
        `<rect x="${LEFT}" y="${y}" width="${end - LEFT}" height="14" fill="${colour}"/>`,
        text(Math.max(end, x(1)) + 5, y + 12, `${ratios[i][j].toFixed(1)}x`)
      ]
    })
  ])
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="720" height="${height}" font-family="sans-serif" font-size="13" fill="#222">`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    text(
      12,
      22,
      "The rate of the ASCII layer, as a multiple of the fastest other npm client",
      " font-weight=\"bold\""
    ),
    ...MAJORS.map(([major, colour], j) => text(LEFT + 90 * j, 44, `■ Effect ${major}`, ` fill="${colour}"`)),
    ...rows,
    `<path d="M${x(1)} ${TOP - 4}V${height - 26}" stroke="#222" stroke-dasharray="3"/>`,
    text(x(1), height - 10, "the other client", " text-anchor=\"middle\""),
    "</svg>\n"
  ].join("\n")
}

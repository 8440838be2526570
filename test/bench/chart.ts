// Draws each rate's ratio to the best peer as a bar: solid up to the lowest run, and pale up to the highest.
const MAJORS = [[3, "#2f6fb3"], [4, "#e08a1e"]] as const
const [LEFT, WIDTH, TOP, STEP] = [250, 390, 56, 40]

/** Returns the chart as SVG. */
export const chartOf = (ranges) => {
  const lines = ranges.filter(({ row }) => !row.cpu && !row.latency)
  const ratios = lines.map(({ majors }) => majors.map(({ ratios }) => ratios))
  const x = (ratio: number) => Math.round(LEFT + WIDTH * ratio / Math.max(1, ...ratios.flat(2)))
  const text = (x: number, y: number, words: string, more = "") => `<text x="${x}" y="${y}"${more}>${words}</text>`
  const height = TOP + STEP * lines.length + 24
  const rows = lines.flatMap(({ row }, i) => [
    text(LEFT - 10, TOP + STEP * i + 19, row.name, " text-anchor=\"end\""),
    ...MAJORS.flatMap(([, colour], j) => {
      const [y, [low, high]] = [TOP + STEP * i + 15 * j, ratios[i][j]]
      const bar = (ratio: number, opacity: number) =>
        `<rect x="${LEFT}" y="${y}" width="${x(ratio) - LEFT}" height="14" fill="${colour}" opacity="${opacity}"/>`
      return [
        bar(high, 0.4),
        bar(low, 1),
        text(x(Math.max(high, 1)) + 5, y + 12, `${low.toFixed(1)}–${high.toFixed(1)}x`)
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

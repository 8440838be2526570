export const median = (figures: Array<number>) => figures.sort((a, b) => a - b)[figures.length >> 1]

export const print = (title: string, head: Array<string>, body: Array<Array<string>>) => {
  const lines = [head, head.map((_, column) => column === 0 ? "---" : "--:"), ...body]
  console.log(`\n${title}\n\n${lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n")}`)
}

const show = (figure?: number) => figure === undefined ? "" : figure.toFixed(figure < 100 ? 1 : 0)

export const printTables = (measured) => {
  const best = ({ results, row }, wanted) => {
    const figures = results.filter((result) => wanted(result) && result.figure !== undefined).map(({ figure }) =>
      figure
    )
    return figures.length === 0 ? undefined : (row.latency ? Math.min : Math.max)(...figures)
  }
  const table = (title: string, kinds: Array<string>, ratios: boolean) => {
    const names = [
      ...new Set<string>(measured[0]?.results.filter(({ kind }) => kinds.includes(kind)).map(({ name }) => name))
    ]
    if (names.length === 0) return
    print(
      title,
      ["Work", ...ratios ? ["Best peer"] : [], ...names],
      measured.map((line) => {
        const peer = best(line, ({ kind }) => kind === "peer")
        const cell = (name: string) => {
          const figure = best(line, (result) => result.name === name)
          if (!ratios || figure === undefined || peer === undefined) return show(figure)
          return `${show(figure)} (${(line.row.latency ? peer / figure : figure / peer).toFixed(2)}x)`
        }
        return [line.row.name, ...ratios ? [show(peer)] : [], ...names.map(cell)]
      }).filter((cells) => cells.slice(1).some((cell) => cell !== ""))
    )
  }
  table("Thousands of calls a second, and the ratio to the best peer", ["ours"], true)
  table("The peers, and the limits", ["peer", "limit"], false)
  table("Other layers and options", ["variant"], false)
}

export const printHeap = (names: Array<string>, heaps: Array<Array<number>>) =>
  print(
    "MiB of heap and buffers after so many million commands",
    ["Layer", "1", "2", "3", "4", "5"],
    names.map((name, index) => [name, ...heaps[index].map(show)])
  )

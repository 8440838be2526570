import { isTyped } from "./rows.js"

export const median = (figures: Array<number>) => figures.sort((a, b) => a - b)[figures.length >> 1]

export const print = (title: string, head: Array<string>, body: Array<Array<string>>) => {
  const lines = [head, head.map((_, column) => column === 0 ? "---" : "--:"), ...body]
  console.log(`\n${title}\n\n${lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n")}`)
}

const show = (figure?: number) => figure === undefined ? "" : figure.toFixed(figure < 100 ? 1 : 0)

/** The best result of those that are wanted. */
const best = ({ results, row }, wanted) =>
  results.filter((result) => wanted(result) && result.figure !== undefined).sort((a, b) =>
    row.latency ? a.figure - b.figure : b.figure - a.figure
  )[0]

export const named = (line, name: string) => best(line, (result) => result.name === name)

export const bestPeer = (line, major: number) =>
  best(line, (result) => result.kind === "peer" && result.major === (isTyped(line.row) ? major : 3))

export const printTables = (measured) => {
  const namesOf = (wanted) => [...new Set<string>(measured[0]?.results.filter(wanted).map(({ name }) => name))]
  const table = (title: string, head: Array<string>, cells) => {
    const body = measured.map((line) => [line.row.name, ...cells(line)]).filter((row) =>
      row.slice(1).some((cell) => cell !== "")
    )
    if (body.length > 0) print(title, ["Work", ...head], body)
  }
  const against = (line, own, other) =>
    own === undefined || other === undefined
      ? show(own?.figure)
      : `${show(own.figure)} (${
        (line.row.latency ? other.figure / own.figure : own.figure / other.figure).toFixed(2)
      }x)`
  for (const major of [3, 4]) {
    const names = namesOf((result) => result.kind === "ours" && result.major === major)
    if (names.length === 0) continue
    table(
      `Effect ${major}: thousands of calls a second, and the ratio to the best peer`,
      ["Best peer", ...names.map((name) => name.split(",")[0]), "CPU, peer", `CPU, ${names[0].split(",")[0]}`],
      (line) => {
        const peer = bestPeer(line, major)
        return [
          show(peer?.figure),
          ...names.map((name) => against(line, named(line, name), peer)),
          show(peer?.cpu),
          show(named(line, names[0])?.cpu)
        ]
      }
    )
  }
  const ascii = ["ASCII, Effect 3", "ASCII, Effect 4"]
  table("The ratio to libmemcached", ["libmemcached", ...ascii], (line) => {
    const native = named(line, "libmemcached")
    return native === undefined
      ? []
      : [show(native.figure), ...ascii.map((name) => against(line, named(line, name), native))]
  })
  const others = namesOf(({ kind, name }) => (kind === "peer" || kind === "limit") && name !== "libmemcached")
  table(
    "The peers, and the limits",
    others,
    (line) => others.map((name) => show(best(line, (result) => result.name === name && result.major === 3)?.figure))
  )
  const variants = namesOf(({ kind }) => kind === "variant")
  table(
    "Other layers and options on Effect 3, and the ratio to plain ASCII",
    variants,
    (line) => variants.map((name) => against(line, named(line, name), named(line, ascii[0])))
  )
}

export const printHeap = (names: Array<string>, heaps: Array<Array<number>>) =>
  print(
    "MiB of heap and buffers after so many million commands",
    ["Layer", "1", "2", "3", "4", "5"],
    names.map((name, index) => [name, ...heaps[index].map(show)])
  )

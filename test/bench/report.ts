// Prints the benchmark's results as Markdown tables.
import { bestFirst, dependsOnMajor } from "./rows.js"

/** The median. Sorts its argument in place. */
export const median = (figures: Array<number>) => figures.sort((a, b) => a - b)[figures.length >> 1]

/** Prints one table under a title. */
export const print = (title: string, head: Array<string>, body: Array<Array<string>>) => {
  const lines = [head, head.map((_, column) => column === 0 ? "---" : "--:"), ...body]
  console.log(`\n${title}\n\n${lines.map((cells) => `| ${cells.join(" | ")} |`).join("\n")}`)
}

/** Formats a figure with about three digits. */
export const show = (figure?: number) => figure === undefined ? "" : figure.toFixed(figure < 100 ? 1 : 0)

/** The best of a row's results that match `wanted`. */
const best = ({ results, row }, wanted) =>
  results.filter((result) => wanted(result) && result.figure !== undefined).sort(bestFirst(row))[0]

/** The named contender's best result on a row. */
export const named = (line, name: string) => best(line, (result) => result.name === name)

/** The best peer's result on a row, for comparison with this library on the given Effect major. */
export const bestPeer = (line, major: number) =>
  best(line, (result) => result.kind === "peer" && result.major === (dependsOnMajor(line.row) ? major : 3))

/** Prints every table that has results. */
export const printTables = (measured) => {
  const results = measured.flatMap(({ results }) => results).filter(({ figure }) => figure !== undefined)
  const namesOf = (wanted) => [...new Set<string>(results.filter(wanted).map(({ name }) => name))]
  const table = (title: string, head: Array<string>, cells) => {
    const body = measured.map((line) => [line.row.name, ...cells(line)]).filter((row) =>
      row.slice(1).some((cell) => cell !== "")
    )
    if (body.length > 0) print(title, ["Work", ...head], body)
  }
  const against = (own, other) =>
    own === undefined || other === undefined
      ? show(own?.figure)
      : `${show(own.figure)} (${(own.figure / other.figure).toFixed(2)}x)`
  for (const major of [3, 4]) {
    const names = namesOf((result) => result.kind === "ours" && result.major === major)
    if (names.length === 0) continue
    table(
      `Effect ${major}: thousands a second, or µs of CPU or of latency, and the ratio to the best peer`,
      ["Best peer", ...names.map((name) => name.split(",")[0]), "CPU, peer", `CPU, ${names[0].split(",")[0]}`],
      (line) => {
        const peer = bestPeer(line, major)
        return [
          peer ? `${show(peer.figure)}, ${peer.name}` : "",
          ...names.map((name) => against(named(line, name), peer)),
          show(peer?.cpu),
          show(named(line, names[0])?.cpu)
        ]
      }
    )
    const cacheVariants = namesOf((result) => result.kind === "cacheVariant" && result.major === major)
    table(
      `Effect ${major}: tags and versions, and the ratio to a plain cache`,
      cacheVariants.map((name) => name.split(",")[0]),
      (line) => cacheVariants.map((name) => against(named(line, name), named(line, `ASCII, Effect ${major}`)))
    )
    const web = ["No cache", "ASCII", "ASCII with telemetry"]
    table(`Effect ${major}: the limit of a web server, and µs of CPU for each request`, [
      web[0],
      "ASCII",
      "CPU, no cache",
      "CPU, ASCII",
      "CPU, telemetry"
    ], (line) => {
      const [limit, plain, observed] = web.map((name) => named(line, `${name}, Effect ${major}`))
      const cpu = (result) => result && { figure: result.cpu }
      return (limit ?? observed) === undefined
        ? []
        : [
          show(limit?.figure),
          against(plain, limit),
          show(limit?.cpu),
          show(plain?.cpu),
          against(cpu(observed), cpu(plain))
        ]
    })
  }
  const compared = namesOf(({ kind }) => kind === "other").map((name) => name.replace(", other build", ""))
  table(
    "This build, and the ratio to the other",
    compared,
    (line) => compared.map((name) => against(named(line, name), named(line, `${name}, other build`)))
  )
  const ascii = ["ASCII, Effect 3", "ASCII, Effect 4"]
  table("The ratio to libmemcached", ["libmemcached", ...ascii], (line) => {
    const native = named(line, "libmemcached")
    return native === undefined
      ? []
      : [show(native.figure), ...ascii.map((name) => against(named(line, name), native))]
  })
  const others = namesOf(({ kind, name }) =>
    kind === "peer" || (kind === "limit" && !/libmemcached|No cache/.test(name))
  )
  table(
    "The peers that qualified, and the limits, on Effect 3",
    others,
    (line) => others.map((name) => show(best(line, (result) => result.name === name && result.major === 3)?.figure))
  )
  const variants = namesOf(({ kind }) => kind === "variant")
  table(
    "Other layers and options on Effect 3, and the ratio to plain ASCII",
    variants,
    (line) => variants.map((name) => against(named(line, name), named(line, ascii[0])))
  )
}

/** Prints the heap measurements. */
export const printHeap = (names: Array<string>, heaps: Array<Array<number>>) =>
  print(
    "MiB of heap and buffers after so many million commands",
    ["Layer", "1", "2", "3", "4", "5"],
    names.map((name, index) => [name, ...heaps[index].map(show)])
  )

// The keys and values of the benchmark rows that simulate apps.
import { flat, list } from "./rows.js"

const COUNT = 2000

/** Zipf's law: the nth most popular key is asked for 1/n as often as the first. */
const shares = list(COUNT, (id) => 1 / (id + 1))
const total = shares.reduce((sum, share) => sum + share)
const weightedIds = Uint16Array.from(shares.flatMap((share, id) => list(Math.round(2 ** 16 * share / total), () => id)))

/** A random id, drawn by popularity. */
export const popularId = () => weightedIds[Math.floor(Math.random() * weightedIds.length)]

const trace = (keySize: number, valueSize: number, writes: number) => {
  const keys = list(COUNT, (id) => flat(`t:${id}:`.padEnd(keySize, "k")))
  return { keys, values: keys.map((key) => flat(key.padEnd(valueSize, "."))), writes }
}

/** The sizes and the share of writes of clusters 8, 18, 29 and 4 in Twitter's published cache traces. */
export const traces = {
  "9.5 KB": trace(23, 9500, 0.5),
  "37 B": trace(18, 37, 0.02),
  "800 B": trace(36, 800, 0.13),
  "2.4 KB": trace(67, 2400, 0.07)
}

/** The cache keys of the web rows. */
export const productKeys = list(COUNT, (id) => flat(`product:${id}`))

/** The fields of a product's schema. */
export const productFields = (Schema) => ({
  id: Schema.Number,
  name: Schema.String,
  description: Schema.String,
  cents: Schema.Number,
  inStock: Schema.Boolean,
  tags: Schema.Array(Schema.String),
  seller: Schema.Struct({ id: Schema.Number, name: Schema.String })
})

/** A product that takes 800 bytes as JSON. */
export const productOf = (id: number) => {
  const product = {
    id,
    name: `Product ${id}`,
    description: "",
    cents: 1999,
    inStock: true,
    tags: ["kitchen", "steel", "dishwasher-safe", "sale"],
    seller: { id: 42, name: "Pots and Pans" }
  }
  return { ...product, description: "".padEnd(800 - JSON.stringify(product).length, "A sturdy pan for every day. ") }
}

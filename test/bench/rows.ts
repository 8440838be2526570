// The work of each row, and the data that it runs on.
type TypedWork = "typedGet" | "hit" | "localHit" | "hitMany" | "miss" | "promisedGet"

export interface Row {
  name: string
  work: "get" | "set" | "getMany" | "getLarge" | "prepend" | "cas" | "refusedAdd" | "quietSet" | TypedWork
  callers: number
  servers?: number
  /** Report the 99th percentile of latency, in place of the rate. */
  latency?: boolean
  /** These rows are compared with each other, so they take turns with each other too. */
  crowd?: boolean
  /** Also run the other layers and options. */
  variants?: boolean
  /** Also run libmemcached. */
  native?: boolean
}

export const rows: Array<Row> = [
  { name: "get, 1 caller", work: "get", callers: 1, variants: true, native: true },
  { name: "get, 100 callers", work: "get", callers: 100, variants: true },
  { name: "set, 100 callers", work: "set", callers: 100, variants: true },
  { name: "getMany of 100, 10 callers", work: "getMany", callers: 10, variants: true },
  { name: "Codec.get, 100 callers", work: "typedGet", callers: 100 },
  { name: "cache hit, 100 callers", work: "hit", callers: 100 },
  { name: "cache hit in local, 100 callers", work: "localHit", callers: 100 },
  { name: "cache.getMany of 100 hits, 10 callers", work: "hitMany", callers: 10 },
  { name: "cache miss, 100 callers", work: "miss", callers: 100 },
  { name: "runPromise of each get, 100 callers", work: "promisedGet", callers: 100 },
  { name: "getMany of 100, 1 caller", work: "getMany", callers: 1, native: true },
  { name: "get of 100 KB, 10 callers", work: "getLarge", callers: 10 },
  { name: "prepend, 100 callers", work: "prepend", callers: 100 },
  { name: "gets and cas, 100 callers", work: "cas", callers: 100 },
  { name: "refused add, 100 callers", work: "refusedAdd", callers: 100 },
  { name: "set, 1 caller", work: "set", callers: 1, native: true },
  { name: "noreply set, 1 caller", work: "quietSet", callers: 1, variants: true, native: true },
  { name: "noreply set, 100 callers", work: "quietSet", callers: 100 },
  { name: "get on 3 servers, 100 callers", work: "get", callers: 100, servers: 3 },
  { name: "p99 of get in µs, 1 caller", work: "get", callers: 1, latency: true },
  { name: "p99 of get in µs, 100 callers", work: "get", callers: 100, latency: true },
  ...[100, 1000, 10_000].map((callers): Row => (
    { name: `crowd: get, ${callers.toLocaleString("en")} callers`, work: "get", callers, crowd: true }
  ))
]

const list = <A>(length: number, make: (index: number) => A) => Array.from({ length }, (_, index) => make(index))

/** Through a buffer, so that no client is handed a string that V8 still has to flatten. */
const flat = (text: string) => Buffer.from(text).toString()

export const COUNT = 1000
export const keys = list(COUNT, (i) => flat(`bench:key:${i}`))
export const values = keys.map((key) => flat(key.padEnd(100, ".")))
export const groups = list(10, (i) => keys.slice(100 * i, 100 * i + 100))
export const largeKeys = list(10, (i) => `bench:large:${i}`)
export const largeValues = largeKeys.map((key) => flat(key.padEnd(100_000, ".")))
/** Many, and emptied before each turn, so that they stay small. */
export const logKeys = list(20_000, (i) => flat(`bench:log:${i}`))

/** Six fields, and about 110 bytes as JSON. */
export const userFields = (Schema) => ({
  id: Schema.Number,
  name: Schema.String,
  email: Schema.String,
  plan: Schema.String,
  active: Schema.Boolean,
  visits: Schema.Number
})
export const userOf = (id: number) => ({
  id,
  name: "Some Username",
  email: "some.username@example.com",
  plan: "business",
  active: true,
  visits: 1234
})
export const userKeys = list(COUNT, (i) => flat(`bench:user:${i}`))
export const userGroups = list(10, (i) => userKeys.slice(100 * i, 100 * i + 100))
export const idIn = (key: string) => Number(key.slice(key.lastIndexOf(":") + 1))

let cold = 0
/** A key that nobody has asked for. */
export const coldKey = () => `bench:cold:${process.pid}:${cold++}`

export const check = (right: boolean) => {
  if (!right) throw new Error("wrong result")
}

/** Checks a getMany of `groups[group]`, given a way to read its result. */
export const checkGroup = (group: number, read: (key: string) => unknown) => {
  for (let i = 100 * group; i < 100 * group + 100; i++) check(read(keys[i]) === values[i])
}

/**
 * Hands out the calls of a turn, and times them. The clock starts after a lead-in, in which the callers start and a
 * process that has been idle gets back up to speed, and stops before the callers are wound up.
 */
export class Turn {
  calls = 0
  private readonly latencies: Array<number> = []
  private readonly createdAt = performance.now()
  private start = Infinity
  private end = 0
  private callsAtStart = 0
  private cpuAtStart = process.cpuUsage()

  constructor(readonly row: Row, readonly millis: number, private readonly maxCalls = Infinity) {}

  /** The time at which the next call starts, or 0 if the turn is over. */
  next() {
    const now = performance.now()
    if (this.end === 0 && (now - this.start >= this.millis || this.calls >= this.maxCalls)) this.end = now
    return this.end === 0 ? now : 0
  }

  done(startedAt: number) {
    if (
      this.start === Infinity && this.calls >= 2 * this.row.callers && startedAt - this.createdAt >= this.millis / 2
    ) {
      this.start = performance.now()
      this.callsAtStart = this.calls
      this.cpuAtStart = process.cpuUsage()
    }
    if (this.row.latency && this.start !== Infinity) this.latencies.push(performance.now() - startedAt)
  }

  /** Microseconds of this process's CPU time for each call, on all its threads. */
  cpu() {
    const { system, user } = process.cpuUsage(this.cpuAtStart)
    return (system + user) / (this.calls - this.callsAtStart)
  }

  /** Thousands of calls a second, or microseconds. */
  result() {
    if (this.row.latency) {
      return 1000 * Float64Array.from(this.latencies).sort()[Math.floor(0.99 * this.latencies.length)]
    }
    // Quiet writes count only once the server has read them.
    const end = this.row.work === "quietSet" ? performance.now() : this.end
    return (this.calls - this.callsAtStart) / (end - this.start)
  }
}

/** Whether the row decodes with a schema, so that a peer's figure depends on the major of Effect too. */
export const isTyped = ({ work }: Row) => ["typedGet", "hit", "hitMany", "miss"].includes(work)

// The benchmark's rows (one workload each), their data, and the `Turn` that times one run of a row.
type PlainWork = "get" | "hotGet" | "set" | "getMany" | "getLarge" | "prepend" | "cas" | "refusedAdd" | "quietSet"
type TypedWork = "typedGet" | "hit" | "localHit" | "hitMany" | "miss" | "promisedGet"
type AppWork = "web" | "steady" | "mix" | "fill"

/** One workload, which is one row of the printed tables. */
export interface Row {
  name: string
  work: PlainWork | TypedWork | AppWork
  callers: number
  servers?: number
  /** The server is a network hop away, and a peer is called through `Effect.tryPromise`. */
  app?: boolean
  /** Effect's own HTTP server, and TLS to memcached. This library also gets a `deadline` and `telemetry`. */
  deployed?: boolean
  /** A deployed app has a tracer. Every request then has a span, and only this library's reads have spans below it. */
  traced?: boolean
  /** Cache reads for each web request. */
  reads?: number
  perSecond?: number
  trace?: string
  /** Part of the default run. */
  main?: boolean
  /** Report the CPU time of a call instead of the rate. */
  cpu?: boolean
  /** Report the 99th percentile of latency instead of the rate. */
  latency?: boolean
  /** Rows with this flag are compared with each other, so their turns are interleaved. */
  crowd?: boolean
  /** Also run the other layers and options. */
  variants?: boolean
  /** Also run libmemcached. */
  native?: boolean
}

/** The rows that simulate apps. */
export const appRows: Array<Row> = [
  ...[{ name: "web" }, { name: "deployed web", deployed: true }, { name: "traced web", deployed: true, traced: true }]
    .flatMap(({ name, ...setUp }) => [
      { name: `${name}, 1 read`, work: "web", callers: 64, reads: 1, main: true, ...setUp },
      { name: `${name}, 10 reads`, work: "web", callers: 64, reads: 10, main: true, ...setUp }
    ]),
  { name: "web, 1 read, 4 connections: CPU", work: "web", callers: 4, reads: 1, cpu: true },
  ...[
    { name: "2,000 gets a second: CPU", perSecond: 2000, cpu: true },
    { name: "10,000 gets a second: CPU", perSecond: 10_000, cpu: true, main: true },
    { name: "10,000 gets a second: p99 in µs", perSecond: 10_000, latency: true }
  ].map((row) => ({ work: "steady", callers: 1, trace: "800 B", ...row })),
  ...["37 B", "800 B", "2.4 KB", "9.5 KB"].map((trace) => (
    { name: `mix of ${trace}, 100 callers`, work: "mix", callers: 100, trace, main: trace === "800 B" }
  ))
].map((row) => ({ app: true, ...row }) as Row)

/** The rows that call a client directly, over loopback. */
export const rows: Array<Row> = [
  { name: "get, 1 caller", work: "get", callers: 1, variants: true, native: true, main: true },
  { name: "get, 100 callers", work: "get", callers: 100, variants: true, main: true },
  { name: "set, 100 callers", work: "set", callers: 100, variants: true, main: true },
  { name: "getMany of 100, 10 callers", work: "getMany", callers: 10, variants: true },
  { name: "Codec.get, 100 callers", work: "typedGet", callers: 100 },
  { name: "cache hit, 100 callers", work: "hit", callers: 100, main: true },
  { name: "cache hit in local, 100 callers", work: "localHit", callers: 100 },
  { name: "cache.getMany of 100 hits, 10 callers", work: "hitMany", callers: 10 },
  { name: "cache miss, 100 callers", work: "miss", callers: 100, main: true },
  { name: "runPromise of each get, 100 callers", work: "promisedGet", callers: 100, main: true },
  { name: "getMany of 100, 1 caller", work: "getMany", callers: 1, native: true },
  { name: "get of 100 KB, 10 callers", work: "getLarge", callers: 10 },
  { name: "get of one hot key, 100 callers", work: "hotGet", callers: 100 },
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

/** Builds an array from a function of the index. */
export const list = <A>(length: number, make: (index: number) => A) => Array.from({ length }, (_, index) => make(index))

/** Copies a string through a buffer, so that no client pays for V8 flattening it. */
export const flat = (text: string) => Buffer.from(text).toString()

/** The number of keys that the small-value rows cycle through. */
export const COUNT = 1000
export const keys = list(COUNT, (i) => flat(`bench:key:${i}`))
export const values = keys.map((key) => flat(key.padEnd(100, ".")))
export const groups = list(10, (i) => keys.slice(100 * i, 100 * i + 100))
export const largeKeys = list(10, (i) => `bench:large:${i}`)
export const largeValues = largeKeys.map((key) => flat(key.padEnd(100_000, ".")))
/**
 * The keys of the prepend row. There are many, and they are emptied before each turn, so that their values stay small.
 */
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
/** Returns a key that has never been requested. */
export const coldKey = () => `bench:cold:${process.pid}:${cold++}`

/** Throws on a wrong result. */
export const check = (right: boolean) => {
  if (!right) throw new Error("wrong result")
}

/** Checks a getMany of `groups[group]`, given a way to read its result. */
export const checkGroup = (group: number, read: (key: string) => unknown) => {
  for (let i = 100 * group; i < 100 * group + 100; i++) check(read(keys[i]) === values[i])
}

/**
 * One timed run of one contender on one row. Timing starts after a lead-in, in which the callers start and an idle
 * process gets back up to speed, and stops before the callers finish.
 */
export class Turn {
  calls = 0
  private readonly latencies: Array<number> = []
  private readonly createdAt = performance.now()
  private start = Infinity
  private end = 0
  private callsAtStart = 0
  private timed = 0
  private cpuAtStart = process.cpuUsage()
  /** Microseconds of this process's CPU time for each call, on all its threads. */
  cpu = 0

  constructor(readonly row: Row, readonly millis: number, private readonly maxCalls = Infinity) {}

  /** The time at which the next call starts, or 0 if the turn is over. */
  next() {
    const now = performance.now()
    if (this.end === 0 && (now - this.start >= this.millis || this.calls >= this.maxCalls)) this.stop(now)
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

  private stop(now: number) {
    const { system, user } = process.cpuUsage(this.cpuAtStart)
    this.end = now
    this.timed = this.calls - this.callsAtStart
    this.cpu = (system + user) / this.timed
  }

  /** The row's measure: thousands of calls a second, or microseconds of CPU or latency. */
  result() {
    if (this.row.cpu) return this.cpu
    if (this.row.latency) {
      return 1000 * Float64Array.from(this.latencies).sort()[Math.floor(0.99 * this.latencies.length)]
    }
    // Quiet writes count only once the server has read them.
    const end = this.row.work === "quietSet" ? performance.now() : this.end
    return this.timed / (end - this.start)
  }
}

/** Whether peers use Effect or its Schema on the row, so that their results also depend on the Effect major. */
export const dependsOnMajor = ({ app, work }: Row) => app || ["typedGet", "hit", "hitMany", "miss"].includes(work)

/** Orders results from the best to the worst. */
export const bestFirst = ({ cpu, latency }: Row) => (a, b) => cpu || latency ? a.figure - b.figure : b.figure - a.figure

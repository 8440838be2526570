// Two processes of the shop, on one SQLite file and one memcached. Each check leaves its state to the next.
import { Effect } from "effect"
import assert from "node:assert/strict"
import { createHash, randomBytes } from "node:crypto"
import { createRequire } from "node:module"
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import { listens, type Server } from "../../test/support/servers.js"
import { startCollector } from "./collector.js"
import { logIn, type Shop, start, until } from "./process.js"

const RATE_LIMIT = 200
const GARBAGE = ["", "u".repeat(43), "garbage%20%0d%0aflush_all%0d%0a", "long".repeat(500), "%ff%"]

const keyOf = (token: string) => `shop:session:${createHash("sha256").update(token).digest("hex")}`

const setUp = async (folder: string, file: string, server: Server) => {
  const collector = await startCollector()
  const variables = {
    MEMCACHED_SERVERS: server.address,
    // On a busy machine the shop's own deadline would pass for an outage.
    MEMCACHED_DEADLINE: "2s",
    MEMCACHED_TIMEOUT: "2s",
    DATABASE_URL: `file:${file}`,
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    RATE_LIMIT: `${RATE_LIMIT}`,
    FEED_PAUSE: "100 millis"
  }
  const [a, b] = await Promise.all([start("start", folder, variables), start("start", folder, variables)])
  const database = new (createRequire(join(folder, "package.json"))("libsql"))(file, { timeout: 5000 })
  const raw = (command: string) => Effect.runPromise(server.raw(`${command}\r\n`))
  const tokens: Array<string> = []
  const newToken = async (shop: Shop) => tokens[tokens.push(await logIn(shop)) - 1]
  const secondsLeft = async (token: string) => Number(/^HD t(\S+)/.exec(await raw(`mg ${keyOf(token)} t`))?.[1])

  /** A change of the first product's price that is past its session check, and waits for its body. */
  const beginChange = async (shop: Shop, cents: number) => {
    const [token, traceId] = [await newToken(shop), randomBytes(16).toString("hex")]
    await raw(`touch ${keyOf(token)} 100`)
    const headers = { traceparent: `00-${traceId}-${"1".repeat(16)}-01` }
    const change = shop.begin("PUT /prices", { token, headers, body: [{ id: 1, cents }] })
    await until("the session is read", async () => await secondsLeft(token) > 100)
    // This answer comes after the session's, on the same connection to memcached.
    await shop.call("GET /health")
    return { ...change, spans: () => collector.spans().filter((span) => span.traceId === traceId) }
  }

  /** Checks the first product's price, by itself and in both of its lists. */
  const assertPrice = async (cents: number, why: string) => {
    for (const shop of [b, a]) {
      for (const path of ["/1", "?category=lamps&by=name", "?category=lamps&by=cents"]) {
        const { body, status } = await shop.call(`GET /products${path}`)
        assert.equal(status, 200, why)
        assert.equal([body].flat().find(({ id }) => id === 1).cents, cents, `${why}: /products${path}`)
      }
    }
  }
  const storedPrice = (): number => database.prepare("SELECT cents FROM products WHERE id = 1").all()[0].cents
  const helpers = { raw, newToken, secondsLeft, beginChange, assertPrice, storedPrice }
  return { a, b, server, collector, database, tokens, ...helpers }
}

type Pair = Awaited<ReturnType<typeof setUp>>

const sessions = async ({ a, b, newToken, raw, secondsLeft }: Pair) => {
  const token = await newToken(a)
  assert(await secondsLeft(token) > 1700, "A session is under its token's hash, and expires")
  assert.deepEqual((await b.call("GET /session", { token })).body, { user: "ada" })
  await raw(`touch ${keyOf(token)} 100`)
  await b.call("GET /session", { token })
  assert(await secondsLeft(token) > 1700, "A request starts the session's time anew")

  await raw(`touch ${keyOf(token)} -1`)
  for (const bad of [token, ...GARBAGE]) {
    for (const shop of [a, b]) assert.equal(await shop.status("GET /session", { token: bad }), 401)
    assert.equal(await raw(`get ${keyOf(bad)}`), "END\r\n", "A bad cookie makes no session")
  }
  await raw(`set ${keyOf(token)} 0 100 2\r\n{}`)
  assert.equal(await a.status("GET /session", { token }), 401, "A session of another shape has ended")

  const second = await newToken(a)
  assert.notEqual(second, token)
  const { headers, status } = await b.call("DELETE /session", { token: second })
  assert.equal(status, 204)
  assert.match(headers["set-cookie"]![0], /^session=;.*Max-Age=0/)
  assert.equal(await a.status("GET /session", { token: second }), 401, "A logout holds in both processes")
}

const refusals = async ({ a, newToken, storedPrice }: Pair) => {
  const token = await newToken(a)
  assert.equal(await a.status("GET /products/99"), 404)
  for (const path of [
    "/lamp",
    "/1.5",
    "/1e99",
    "/%20",
    "/0x1",
    "?category=lamps",
    "?category=lamps&by=1;--",
    "?category=x&by=name"
  ]) {
    assert.equal(await a.status(`GET /products${path}`), 400, path)
  }
  for (const body of ["{", "", {}, [{ id: 1 }], [{ id: 1, cents: -1 }], [{ id: 1, cents: 1.5 }]]) {
    assert.equal(await a.status("PUT /prices", { token, body }), 400, JSON.stringify(body))
  }
  assert.equal(await a.status("POST /session", { body: { user: "" } }), 400)
  const form = { body: { user: "ada" }, headers: { "content-type": "text/plain" } }
  assert.equal(await a.status("POST /session", form), 400, "Another site's form logs nobody in")
  assert.equal(await a.status("POST /session", { body: { user: "ada", more: "x".repeat(20_000) } }), 413)
  assert.equal(await a.status("PUT /prices", { body: [{ id: 1, cents: 1 }] }), 401)
  assert.equal(storedPrice(), 2900)
}

const caching = async ({ a, assertPrice, b, beginChange, collector, database, newToken, storedPrice }: Pair) => {
  const chairs = "GET /products?category=chairs&by=name"
  for (const line of ["GET /products/1", "GET /products?category=lamps&by=name", chairs]) await a.call(line)
  await a.call("GET /products?category=lamps&by=cents")
  // Behind the shop's back, so that any lookup shows.
  database.exec("UPDATE products SET cents = cents + 1")
  await assertPrice(2900, "One process reads what the other has cached")

  const body = [{ id: 1, cents: 5 }, { id: 99, cents: 5 }]
  assert.equal(await a.status("PUT /prices", { token: await newToken(b), body }), 404)
  assert.equal(storedPrice(), 2901, "An unknown product rolls the change back")
  await assertPrice(2900, "A rollback invalidates nothing")

  const change = await beginChange(a, 1000)
  assert.equal((await change.finish()).status, 200)
  await assertPrice(1000, "A commit invalidates")
  assert.equal((await b.call(chairs)).body[0].cents, 3500, "Another tag's lists stay cached")

  const span = (name: string) => change.spans().find((span) => span.name === name)!
  await until("the change's spans arrive", () => span("Products.setPrices"))
  for (const name of ["cache.invalidateMany", "cache.invalidateTags"]) {
    assert(BigInt(span(name).startTimeUnixNano) >= BigInt(span("COMMIT").endTimeUnixNano), `${name} follows the commit`)
  }
  assert(collector.spans().some(({ name }) => name === "getAndTouch"))
}

const hangingUp = async ({ a, assertPrice, beginChange, database, storedPrice }: Pair) => {
  // While this holds the database, the shop waits for it, and learns only after its commit that the client has gone.
  // A slow shop may learn it earlier and write nothing, hence the tries.
  for (let tries = 1; storedPrice() !== 1100; tries++) {
    assert(tries <= 5, "The change is never committed")
    const change = await beginChange(a, 1100)
    database.exec("BEGIN IMMEDIATE")
    change.finish()
    await sleep(300 * tries)
    change.hangUp()
    database.exec("ROLLBACK")
    await a.call("GET /health")
  }
  await a.call("GET /health")
  await assertPrice(1100, "A client that hangs up skips no invalidation")
}

const lockedJob = async ({ collector }: Pair) => {
  const steps = () =>
    collector.logs().filter(({ body }) => /^(Sending 3 prices|The prices are sent)$/.test(body.stringValue ?? ""))
      .sort((x, y) => Number(BigInt(x.timeUnixNano) - BigInt(y.timeUnixNano))).map(({ body }) => body.stringValue)
  // The newest may lack those that the other process has yet to export.
  await until("the job has run five times", () => steps().length >= 10, 30)
  const run = ["Sending 3 prices", "The prices are sent"]
  assert.deepEqual(steps().slice(0, 4), [...run, ...run], "No two runs overlap")
}

const rateLimit = async ({ a, b, raw }: Pair) => {
  await raw("flush_all")
  const answers = []
  for (let sent = 0; sent < RATE_LIMIT + 20; sent += 10) {
    answers.push(...await Promise.all(Array.from({ length: 10 }, (_, n) => [a, b][n % 2].call("GET /products/3"))))
  }
  assert.equal(answers.filter(({ status }) => status === 200).length, RATE_LIMIT, "Both share one limit")
  assert.equal(answers.filter(({ headers, status }) => status === 429 && headers["retry-after"]).length, 20)
  assert.equal(await a.status("GET /health"), 200)
  await raw("flush_all")
}

const outage = async ({ a, assertPrice, b, beginChange, newToken, server }: Pair) => {
  const token = await newToken(a)
  await assertPrice(1100, "Before the outage")
  const change = await beginChange(a, 1200)
  await Effect.runPromise(server.kill)
  assert.equal((await change.finish()).status, 200, "A failed invalidation is no error")
  await assertPrice(1200, "Reads work without memcached, and the rate limit fails open")
  for (const shop of [a, b]) {
    for (const line of ["GET /session", "DELETE /session"]) assert.equal(await shop.status(line, { token }), 503, line)
    assert.equal(await shop.status("POST /session", { body: { user: "ada" } }), 503)
    const { body, status } = await shop.call("GET /health")
    assert.deepEqual([status, body], [200, { serversUp: 0 }])
  }
  await Effect.runPromise(server.start)
  for (const shop of [a, b]) {
    await until("memcached is back", async () => (await shop.call("GET /health")).body.serversUp === 1)
  }
  await assertPrice(1200, "After the outage")
}

const shutdown = async ({ a, b, beginChange, raw }: Pair) => {
  const runs = (shop: Shop) => shop.output().split("Sending 3 prices").length
  const changes = new Map([[a, await beginChange(a, 1300)], [b, await beginChange(b, 1400)]])
  const before = new Map([a, b].map((shop) => [shop, runs(shop)]))
  const isHolder = (shop: Shop) => runs(shop) > before.get(shop)!
  await until("a run of the job begins", () => [a, b].some(isHolder))
  const [first, second] = isHolder(a) ? [a, b] : [b, a]

  for (const [shop, signal] of [[first, "SIGTERM"], [second, "SIGINT"]] as const) {
    const change = changes.get(shop)!
    shop.signal(signal)
    await until("it takes no new connection", async () => !await listens(shop.port))
    assert.equal((await change.finish()).status, 200, "A request in flight is answered")
    await shop.ended()
    assert(change.spans().some(({ name }) => name === "cache.invalidateTags"), "The last spans are exported")
    // The lock would expire only after 30 seconds.
    if (shop === first) await until("the other process takes the job over", () => isHolder(second), 5)
  }
  assert.equal(await raw("get shop:mutex:price%20feed"), "END\r\n", "The lock is freed")
}

const telemetry = async ({ a, b, collector, tokens }: Pair) => {
  assert(collector.metrics().some(({ name }) => name === "memcached.cache.hits"), "The cache's metrics are exported")
  const written = collector.everything() + a.output() + b.output()
  for (const secret of [...tokens, GARBAGE[1]]) assert(!written.includes(secret), "A token is in a span or a log")
}

/** Drives the shop that is installed in `folder`, with its database in `file`. */
export const checkPair = async (folder: string, file: string, server: Server) => {
  const pair = await setUp(folder, file, server)
  for (const check of [sessions, refusals, caching, hangingUp, lockedJob, rateLimit, outage, shutdown, telemetry]) {
    await check(pair).catch((error) => {
      for (const shop of [pair.a, pair.b]) console.error(shop.output().slice(-1500))
      throw error
    })
    console.log(`Two shops pass: ${check.name}`)
  }
}

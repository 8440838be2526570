// A running shop, and a client for it.
import assert from "node:assert/strict"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { type IncomingMessage, request } from "node:http"
import { text } from "node:stream/consumers"
import { setTimeout as sleep } from "node:timers/promises"
import { freePort } from "../../test/support/servers.js"

/** Waits until the condition holds, or throws. */
export const until = async (what: string, holds: () => unknown, seconds = 15) => {
  const end = Date.now() + seconds * 1000
  while (!await holds()) {
    assert(Date.now() < end, `Waited in vain until ${what}`)
    await sleep(20)
  }
}

const running = new Set<() => Promise<void>>()

/** Ends what a failed check has left running. */
export const killAll = () => Promise.all([...running].map((kill) => kill()))

/** The environment without the settings of a shop, so that no real server or collector is ever reached. */
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^(MEMCACHED|OTEL|DATABASE|SESSION|RATE|FEED|TSX)_/.test(name))
)

interface Options {
  token?: string
  body?: unknown
  headers?: Record<string, string>
}

/** Runs an npm script in a process group of its own, as a terminal would, and waits until the shop listens. */
export const start = async (script: string, cwd: string, variables: NodeJS.ProcessEnv) => {
  const port = await freePort()
  const env = { ...inherited, PORT: `${port}`, NO_COLOR: "1", ...variables }
  const child = spawn("npm", ["run", script], { cwd, env, detached: true, stdio: ["ignore", "pipe", "pipe"] })
  let output = ""
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => output += chunk)

  const signalGroup = (signal: NodeJS.Signals) => process.kill(-child.pid!, signal)
  // SIGTERM comes first, so that a throwaway server ends too.
  const kill = async () => {
    signalGroup("SIGTERM")
    await ended().catch(() => signalGroup("SIGKILL"))
  }
  const ended = () => until("the shop has ended", () => !running.has(kill))
  running.add(kill)
  child.on("close", () => running.delete(kill))

  await until("the shop listens", () => output.includes("Listening on") || !running.has(kill), 600)
  assert.match(output, new RegExp(`Listening on http://127.0.0.1:${port}\\b`))

  /** Sends a request's head. It stays in flight until `finish` sends its body. */
  const begin = (line: string, { body, headers, token }: Options = {}) => {
    const [method, path] = line.split(" ")
    const cookie = token === undefined ? {} : { cookie: `session=${token}` }
    const all = { "content-type": "application/json", ...cookie, ...headers }
    const sent = request({ host: "127.0.0.1", port, method, path, agent: false, headers: all })
    sent.setTimeout(15_000, () => sent.destroy(new Error(`${line} got no answer`)))
    const answer = once(sent, "response").then(async (args) => {
      const response: IncomingMessage = args[0]
      const content = await text(response)
      return { status: response.statusCode, headers: response.headers, body: content && JSON.parse(content) }
    })
    // One that hangs up never asks for its answer.
    answer.catch(() => {})
    sent.flushHeaders()
    return {
      finish: () => (sent.end(typeof body === "string" ? body : JSON.stringify(body)), answer),
      hangUp: () => sent.destroy()
    }
  }
  const call = (line: string, options?: Options) => begin(line, options).finish()

  return {
    port,
    begin,
    call,
    status: async (line: string, options?: Options) => (await call(line, options)).status,
    output: () => output,
    /** To npm alone, as a supervisor sends it. */
    signal: (signal: NodeJS.Signals) => child.kill(signal),
    /** To every process, as a terminal sends it. */
    signalGroup,
    ended
  }
}

/** What `start` gives. */
export type Shop = Awaited<ReturnType<typeof start>>

/** Logs in, and gives the token. */
export const logIn = async (shop: Shop, user = "ada") => {
  const { headers, status } = await shop.call("POST /session", { body: { user } })
  assert.equal(status, 200)
  const cookie = headers["set-cookie"]![0]
  for (const flag of ["HttpOnly", "Secure", "SameSite=Strict"]) assert(cookie.split("; ").includes(flag), flag)
  return /^session=([\w-]{43});/.exec(cookie)![1]
}

// An upper bound for any client: one socket that replays prepared meta commands, and only compares the reply's bytes.
import { connect } from "node:net"
import { check, groups, keys, largeKeys, largeValues, type Turn, values } from "./rows.js"

const hit = (value: string) => `VA ${value.length}\r\n${value}\r\n`

/** A call's request and reply. */
const calls = {
  get: (i: number) => [`mg ${keys[i % 1000]} v\r\n`, hit(values[i % 1000])],
  set: (i: number) => [`ms ${keys[i % 1000]} 100\r\n${values[i % 1000]}\r\n`, "HD\r\n"],
  getLarge: (i: number) => [`mg ${largeKeys[i % 10]} v\r\n`, hit(largeValues[i % 10])],
  getMany: (i: number) => [
    groups[i % 10].map((key) => `mg ${key} v\r\n`).join(""),
    values.slice(100 * (i % 10), 100 * (i % 10) + 100).map(hit).join("")
  ]
}

/** The bare socket as a contender. */
export const bare = ([server, ...others]: Array<string>) => {
  const [host, port] = server.split(":")
  let onData = (_chunk: Buffer) => {}
  const buffer = Buffer.alloc(256 * 1024)
  const callback = (length: number) => (onData(buffer.subarray(0, length)), true)
  const socket = connect({ host, port: Number(port), noDelay: true, onread: { buffer, callback } })
  return async (turn: Turn) => {
    const { callers, work } = turn.row
    if (!calls[work] || others.length > 0) return "unsupported"
    const round = Array.from({ length: callers }, (_, i) => calls[work](i))
    const [request, reply] = [0, 1].map((side) => Buffer.from(round.map((call) => call[side]).join("")))
    for (let startedAt = turn.next(); startedAt > 0; startedAt = turn.next()) {
      await new Promise<void>((resolve) => {
        let at = 0
        onData = (chunk) => {
          check(chunk.equals(reply.subarray(at, at += chunk.length)))
          if (at === reply.length) resolve()
        }
        socket.write(request)
      })
      turn.calls += callers
      turn.done(startedAt)
    }
  }
}

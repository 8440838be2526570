import { describe, expect, it } from "vitest"
import { ascii } from "../../src/internal/engine/protocol/ascii.js"
import { binary } from "../../src/internal/engine/protocol/binary.js"
import { meta } from "../../src/internal/engine/protocol/meta.js"
import { Output } from "../../src/internal/engine/protocol/output.js"
import { receiver, Request } from "../../src/internal/engine/protocol/request.js"
import { Effect } from "../support/effect.js"
import { hasMeta } from "../support/layers.js"
import { seeded } from "../support/random.js"
import { memcached } from "../support/servers.js"
import { range, slow, test } from "../support/test.js"

const VALUE = "END\r\nVALUE a 0 1\r\n\x81"

/** Requests of every shape, each with the reply that it must get from an empty server. */
const script = (): Array<[Request, string]> => {
  const request = (op, key, fields = {}, value = "") => Object.assign(new Request(op, key).withValue(value), fields)
  const hit = `hit 7 ${VALUE}`
  return [
    [request("set", "a", { flags: 7 }, VALUE), "ok"],
    [request("add", "a", { quiet: true }), ""],
    [request("get", "a"), hit],
    [request("get", "none"), "missing"],
    [request("get", "a"), hit],
    [request("gets", "a"), hit],
    [request("gat", "a"), hit],
    [request("add", "a"), "notStored"],
    [request("cas", "a", { operand: 99n }), "exists"],
    [request("incr", "a"), "nonNumeric"],
    [request("set", "n", { quiet: true }, "18446744073709551614"), ""],
    [request("incr", "n", { operand: 1n }), "counter 18446744073709551615"],
    [request("touch", "n"), "ok"],
    [request("delete", "none"), "missing"],
    [request("stats", "sizes"), "stats"],
    [request("version", ""), "text"],
    [request("flush", "", { ttl: 0 }), "ok"]
  ]
}

const begin = (protocol) => {
  const session = protocol.session(1 << 20)
  const out = new Output()
  const steps = script()
  const replies = steps.map(() => "")
  steps.forEach(([request], index) => {
    request.id = index + 1
    request.to(receiver((reply) => {
      replies[index] += reply.kind === "hit"
        ? `hit ${reply.flags} ${reply.data.toString("utf8", reply.start, reply.end)}`
        : reply.kind === "counter"
        ? `counter ${reply.value}`
        : reply.kind
    }))
    session.write(request, out)
  })
  session.finish(out)
  /** Overwrites each chunk afterwards, as the next read of a socket does. */
  const feed = (chunks: Array<Buffer>) => {
    for (const chunk of chunks) {
      const readBuffer = Buffer.from(chunk)
      const fault = session.receive(readBuffer)
      if (fault) return fault
      readBuffer.fill(0)
    }
  }
  return { session, replies, feed, sent: out.take(), expected: steps.map(([, reply]) => reply) }
}

const protocols = Object.entries({ ascii: ascii(true), binary, ...hasMeta && { meta } }).map(([name, protocol]) => ({
  name,
  protocol
}))

describe.each(protocols)("$name", ({ protocol }) => {
  const realReplies = Effect.flatMap(memcached(), (server) => server.raw(begin(protocol).sent))
    .pipe(Effect.map((text) => Buffer.from(text, "latin1")))

  test("reads a real server's replies however they are split", function*() {
    const bytes = yield* realReplies
    const splits = range(bytes.length).map((at) => [bytes.subarray(0, at), bytes.subarray(at)])
    for (const chunks of [...splits, [...bytes].map((byte) => Buffer.of(byte))]) {
      const { expected, feed, replies, session } = begin(protocol)
      expect(feed(chunks)).toBeUndefined()
      expect(replies).toEqual(expected)
      expect(session.pending.length).toBe(0)
    }
  })

  slow(test)("any bytes give a reply, a wait or a fault, the same whole as in pieces", function*() {
    const original = yield* realReplies
    const { below, pick } = seeded(7)
    const snippets = [
      "\r\n",
      "\n",
      " ",
      "0",
      "99999999999999999999999",
      "-1",
      "END\r\n",
      "ERROR\r\n",
      "SERVER_ERROR x\r\n"
    ]
    const ends = { fault: 0, wait: 0, done: 0 }
    for (let round = 0; round < 5000; round++) {
      let bytes = original
      for (let edits = 1 + below(3); edits > 0; edits--) {
        const at = below(bytes.length)
        const noise = Buffer.from(range(below(3) === 0 ? below(40) : 1).map(() => below(256)))
        const piece = pick([noise, Buffer.from(pick(snippets)), original.subarray(below(original.length)), Buffer.of()])
        bytes = Buffer.concat([bytes.subarray(0, at), piece, bytes.subarray(at + pick([0, 1, 1, below(500)]))])
      }
      const [whole, pieces] = [begin(protocol), begin(protocol)]
      const fault = whole.feed([bytes])
      const at = below(bytes.length)
      pieces.feed([bytes.subarray(0, at), bytes.subarray(at)])
      expect(pieces.replies).toEqual(whole.replies)
      // A changed byte may spell the binary status that demands a login.
      if (fault) expect(fault.cause).toBe(fault.reason === "it demands a login" ? "auth" : "protocol")
      ends[fault ? "fault" : whole.session.pending.length > 0 ? "wait" : "done"]++
    }
    expect(Math.min(...Object.values(ends))).toBeGreaterThan(0)
  })
})

it("ascii takes the values of a line in any order, and none that was not asked for", () => {
  const session = ascii(true).session(100)
  const seen: Array<string> = []
  for (const [id, key] of ["a", "b", "c"].entries()) {
    const request = new Request("get", key).to(receiver((reply) => seen.push(`${key} ${reply.kind}`)))
    session.write(Object.assign(request, { id }), new Output())
  }
  expect(session.receive(Buffer.from("VALUE c 0 0\r\n\r\nVALUE b 0 0\r\n\r\n"))).toBeUndefined()
  expect(session.receive(Buffer.from("VALUE c 0 0\r\n\r\n")).reason).toMatch(/not asked for/)
  expect(seen).toEqual(["c hit", "b hit"])
})

it.each([
  ["a dump that starts with OK, in another order", ascii(true), "dump", "OK\r\nexp=5 la=1 key=a%20b\nEND\r\n", {
    key: "a b",
    expiresAt: 5000
  }],
  ["a counter padded with spaces", ascii(true), "decr", "9  \r\n", { value: 9n }],
  ["meta flags in another order, with lease flags", meta, "gets", "VA 1 W O0 X c9007199254740993 f3\r\nv\r\n", {
    flags: 3,
    cas: 2n ** 53n + 1n
  }],
  ["a meta miss without its id", meta, "get", "EN\r\n", { kind: "missing" }]
])("reads what protocol.txt allows: %s", (_, protocol, op, text, expected) => {
  const session = protocol.session(100)
  const replies = []
  session.write(new Request(op, "k").to(receiver((reply) => replies.push(reply))), new Output())
  expect([session.receive(Buffer.from(text)), session.pending.length]).toEqual([undefined, 0])
  expect(replies[0]).toMatchObject(expected)
})

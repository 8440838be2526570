import { expect, it } from "vitest"
import { parseServers } from "../../src/internal/input/options/servers.js"
import { Redacted } from "../support/effect.js"

const read = (servers: unknown) => parseServers(servers).map(({ host, port, weight }) => `${host}|${port}|${weight}`)

const messageFor = (servers: unknown) => {
  try {
    parseServers(servers)
  } catch (error) {
    expect(error._tag).toBe("InvalidArgument")
    return error.message
  }
  throw new Error("it was accepted")
}

it.each([
  "a,b:1",
  " a , b:1, ",
  "a;b:1;",
  "a\tb:1",
  "a\u00a0b:1\u200b",
  "\uFEFFa\r\nb:1\r\n",
  "\"a, b:1\"",
  "'a', 'b:1'",
  "“a”, “b:1”",
  "[\"a\", \"b:1\"]",
  "MEMCACHED://a/,tcp://b:1:0",
  ["a, b:1"],
  [{ host: "a" }, { host: "b", port: 1 }]
])("reads %j", (servers) => expect(read(servers)).toEqual(["a|11211|1", "b|1|1"]))

it("reads weights, IPv6 and sockets, and keeps a host as it was typed", () => {
  expect(read("Cache_1.x:2:5 [::1] [fe80::1%eth0]:3:2 /run/m.sock unix:///a.sock ./b.sock:0:4")).toEqual(
    ["Cache_1.x|2|5", "::1|11211|1", "fe80::1%eth0|3|2", "/run/m.sock|0|1", "/a.sock|0|1", "./b.sock|0|4"]
  )
  expect(read([{ path: "/my dir/m.sock" }, { host: "::1", weight: 2 }])).toEqual(["/my dir/m.sock|0|1", "::1|11211|2"])
})

it("decodes a login", () => {
  const [{ credentials, host }] = parseServers("Memcached://bob%40realm:p%2Cw:%25@d@host:1")
  expect([host, credentials!.username, Redacted.value(credentials!.password)]).toEqual(["host", "bob@realm", "p,w:%@d"])
})

it.each([
  "a:",
  "a:0",
  "a:65536",
  "a:x",
  "a:1:x",
  "a:1:2:3",
  "::1",
  "fe80::1:1121",
  "[a]:1",
  "11211",
  ":1",
  "redis://a",
  "a/b"
])(
  "refuses %j, and names it",
  (entry) => expect(messageFor(`good, ${entry}`)).toContain(`entry 2, ${JSON.stringify(entry)}`)
)

it.each(["", " , ", [], 5, null, [{ host: "a", port: "1" }], [{ host: "a", prot: 1 }], [{}]])(
  "refuses %j",
  (servers) => expect(messageFor(servers)).toMatch(/^Invalid/)
)

it.each([
  "memcached://bob:hunter2@host:99999",
  "memcached://bob:hunter2%@host",
  "memcached://bob:hunter,hunter@host",
  "memcached://bob:hunter hunter! hunter@host",
  "memcached://bob:hunter2",
  "memcached://hunter2@host",
  "memcached://host?password=hunter2",
  "bob:hunter2@host",
  "redis://bob:hunter2@host"
])("shows no password of %j", (servers) => expect(messageFor(servers)).not.toContain("hunter"))

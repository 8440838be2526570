// Each error's message names the likely cause and its option, and no unlikely one.
import {
  Memcached,
  MemcachedAscii,
  MemcachedBinary,
  MemcachedMemory,
  MemcachedMeta,
  MemcachedUdp
} from "effect-memcached"
import { expect } from "vitest"
import { Effect, makeNet, Stream, withVariables } from "./support/effect.js"
import { listener, rewritingProxy, udpSocket } from "./support/proxy.js"
import { certificates, loginServer } from "./support/secure.js"
import { memcached, tempFolder, twemproxy } from "./support/servers.js"
import { range, test } from "./support/test.js"

const get = (client) => client.get("k")
const on = (module, server, call = get, options = {}) =>
  Effect.flatMap(server, ({ address }) => Effect.flatMap(module.make({ servers: address, ...options }), call))
const refusing = (line: string) => listener((socket) => socket.on("data", () => socket.write(`${line}\r\n`)))
const failing = (message: string) => ({ socket: () => Effect.fail(new Error(message)) })
const silentUdp = Effect.map(udpSocket, (socket) => ({ address: `127.0.0.1:${socket.address().port}` }))
const secure = Effect.flatMap(certificates, ({ args }) => memcached({ args }))
const auth = { username: "bob@test", password: "wrong" }
const RUNNING = /Check that the server is running/

/** A failing call, what its message must say, and what it must not. */
const CASES = {
  "UDP is off": [on(MemcachedUdp, memcached()), /-U/, RUNNING],
  "UDP is off, in binary": [on(MemcachedUdp, memcached(), get, { protocol: "binary" }), /-U/, RUNNING],
  "UDP is never answered": [on(MemcachedUdp, silentUdp, get, { timeout: 200 }), /-U/, /TLS|-S/],
  "nobody listens": [on(MemcachedAscii, Effect.tap(memcached(), ({ kill }) => kill)), RUNNING, /-U|TLS/],
  "a name does not resolve": [
    on(MemcachedAscii, memcached(), get, failing("getaddrinfo ENOTFOUND")),
    /host name/,
    RUNNING
  ],
  "a socket's file is missing": [
    on(MemcachedAscii, Effect.map(tempFolder, (folder) => ({ address: `${folder}/CERT` }))),
    /-s/,
    /tls/i
  ],
  "too many connections": [on(MemcachedAscii, refusing("ERROR Too many open connections")), /-c.*pool\.size/, RUNNING],
  "a closed scope": [
    Effect.flatMap(Effect.scoped(on(MemcachedAscii, memcached(), Effect.succeed)), get),
    /is open/,
    /options/
  ],
  "an unknown CA": [on(MemcachedAscii, secure, get, { tls: true }), /tls option/, /lifetime/],
  "TLS under a socket of the app's": [
    on(MemcachedAscii, listener((socket) => socket.resume()), get, { socket: makeNet, timeout: 1000 }),
    /socket option/,
    /tls option/
  ],
  "meta behind twemproxy": [
    on(MemcachedMeta, Effect.flatMap(memcached(), (server) => twemproxy([server]))),
    /without meta commands, use MemcachedAscii/,
    RUNNING
  ],
  "an endpoint that hangs up": [
    on(MemcachedAscii, listener((socket) => socket.on("data", () => socket.destroy())), get, { discovery: true }),
    /discovery failed/,
    /MemcachedBinary/
  ],
  "the default address": [
    Memcached.get("k").pipe(Effect.provide(MemcachedAscii.layerConfig(failing("ECONNREFUSED"))), withVariables({})),
    /MEMCACHED_SERVERS is not set/,
    /UTF-16/
  ],
  "a wrong password": [on(MemcachedAscii, loginServer("ascii"), get, { auth }), /password of the auth/, /-S|-Y/],
  "a missing login": [on(MemcachedBinary, loginServer("binary")), /Set the auth option/, /password/],
  "a login that is not needed": [on(MemcachedBinary, memcached(), get, { auth }), /leave the auth option out/, /-S/],
  "flush under -F": [on(MemcachedAscii, memcached({ args: ["-F"] }), ({ flush }) => flush()), /-F/, /memory/],
  "a binary flush under -F": [on(MemcachedBinary, memcached({ args: ["-F"] }), ({ flush }) => flush()), /-F/, /auth/],
  "keys under -X": [
    on(MemcachedAscii, memcached({ args: ["-X"] }), ({ keys }) => Stream.runDrain(keys())),
    /-X/,
    /memory/
  ],
  "an unknown group": [on(MemcachedAscii, memcached(), ({ stats }) => stats("nope")), /name of the group/, /memory/],
  "a full server": [on(MemcachedAscii, refusing("SERVER_ERROR out of memory storing object")), /-m.*-M/, /supports/],
  "a full server, for a large value": [
    on(MemcachedAscii, refusing("SERVER_ERROR Out of memory during read")),
    /-M/,
    /proxy/
  ],
  "a binary login under -Y": [on(MemcachedBinary, loginServer("ascii"), get, { auth, timeout: 500 }), /-Y/, RUNNING],
  "a proxy's dead backend": [on(MemcachedAscii, refusing("SERVER_ERROR backend failure")), /its backends/, /memory/],
  "a huge reply": [
    Effect.flatMap(
      memcached(),
      (server) =>
        on(
          MemcachedAscii,
          rewritingProxy(server, { reply: (text) => text.replace("END", "VALUE k 0 99999999") }),
          (client) => Effect.andThen(client.version(), get(client))
        )
    ),
    /raise maxItemSize/,
    /speaks/
  ],
  "a full store in memory": [
    Effect.flatMap(MemcachedMemory.make({ maxBytes: 100 }), ({ set }) => set("k", `${range(100)}`)),
    /Raise maxBytes/,
    /server's/
  ],
  "a prepend to nothing": [
    Effect.flatMap(MemcachedMemory.make(), ({ prepend }) => prepend("k", "v")),
    /with add/,
    /set/
  ],
  "a key that is no string": [Effect.flatMap(MemcachedMemory.make(), ({ get }) => get(5)), /not a string/, /escape/]
}

for (const [name, [call, likely, unlikely]] of Object.entries(CASES)) {
  test(name, function*() {
    const { message } = yield* Effect.flip(call)
    expect(message).toMatch(likely)
    expect(message).not.toMatch(unlikely)
  })
}

// Effect 4's own Node socket under the layer.
import { NodeSocket } from "@effect/platform-node"
import { Effect, Option } from "effect"
import { Memcached, MemcachedMeta } from "effect-memcached"
import assert from "node:assert/strict"

const value = "v".repeat(500_000)
const program = Effect.andThen(Memcached.set("large", value), Memcached.get("large"))
const layer = MemcachedMeta.layer({ servers: process.argv[2], socket: NodeSocket.makeNet })
assert.equal(Option.getOrNull(await Effect.runPromise(Effect.provide(program, layer))), value)
console.log("ok")

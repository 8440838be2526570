import { MemcachedMeta } from "effect-memcached"
import { delimiter } from "node:path"
import { expect, vi } from "vitest"
import { Effect, Option } from "../support/effect.js"
import { releases } from "../support/programs.js"
import { memcached } from "../support/servers.js"
import { fails, test } from "../support/test.js"

test("the real 1.6.9 gets no value over the meta layer", function*() {
  vi.stubEnv("PATH", releases["1.6.9"]().folder + delimiter + process.env.PATH)
  const server = yield* Effect.ensuring(memcached(), Effect.sync(vi.unstubAllEnvs))
  const client = yield* MemcachedMeta.make({ servers: server.address })
  yield* server.raw("set other 0 0 1\r\nv\r\n")
  const { message } = yield* fails("ConnectionError", client.set("comment", "delete other"))
  expect(message).toMatch(/it is 1\.6\.9.*1\.6\.10.*MemcachedAscii/)
  expect(yield* client.get("other")).toEqual(Option.some("v"))
})

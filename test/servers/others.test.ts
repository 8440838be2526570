// The real PHP and Python, in both directions. With RECORD set, this writes what they store into the fixture.
import { Codec, Memcached, MemcachedAscii } from "effect-memcached"
import { writeFileSync } from "node:fs"
import { expect } from "vitest"
import recorded from "../fixtures/foreign.json" with { type: "json" }
import { Effect, Option, Schema } from "../support/effect.js"
import { foreignItems, phpValues, phpWrites, pythonValues, pythonWrites, REFUSED } from "../support/foreign.js"
import { php, python } from "../support/others.js"
import { memcached } from "../support/servers.js"
import { test } from "../support/test.js"

const connected = (name: string, body) =>
  test(name, function*() {
    const { address, port } = yield* memcached()
    yield* Effect.provide(Effect.gen(() => body(port)), MemcachedAscii.layer({ servers: address }))
  })

connected("what they store is read, and is what the fixture has recorded", function*(port) {
  php(port, phpWrites)
  python(port, pythonWrites)
  for (const [key, codec, value] of foreignItems) expect(yield* Codec.get(codec, key), key).toEqual(Option.some(value))
  const items = yield* Memcached.getsMany([
    ...foreignItems.map(([key]) => key),
    ...REFUSED.map((name) => `refused:${name}`)
  ])
  const found = Object.fromEntries(
    [...items].map(([key, { flags, value }]) => [key, [flags, Buffer.from(value).toString("base64")]])
  )
  if (process.env.RECORD) {
    const lines = Object.entries(found).map(([key, item]) => `  "${key}": ${JSON.stringify(item)}`)
    writeFileSync("test/fixtures/foreign.json", `{\n${lines.join(",\n")}\n}\n`)
  } else expect(found).toEqual(recorded)
})

connected("PHP gets its own types back", function*(port) {
  for (const [name, , schema, value] of phpValues) yield* Codec.set(Codec.php(schema), name, value)
  expect((yield* Effect.flatten(Memcached.gets("list"))).flags).toBe(54)
  const checks = phpValues.map(([name, code]) =>
    `echo $m->get('${name}') === (${code}) && $m->getResultCode() === 0 ? '' : 'not ', '${name},';`
  )
  expect(php(port, checks.join(""))).toBe(phpValues.map(([name]) => `${name},`).join(""))
})

connected("Python gets its own types back, as if it had stored them", function*(port) {
  for (const [name, , schema, value] of pythonValues) {
    yield* Codec.set(Codec.python(schema), name, value)
    yield* Codec.set(Codec.python(schema, { threshold: 1000 }), `packed:${name}`, value)
  }
  const checks = pythonValues.map(([name, code]) =>
    `m.set('own', ${code})\nprint(all(repr(got) == repr(m.get('own')) for got in [m.get('${name}'), p.get('${name}'), m.get('packed:${name}')]), '${name}')`
  )
  expect(python(port, checks.join("\n"))).toBe(pythonValues.map(([name]) => `True ${name}\n`).join(""))
})

connected("after a modify here, PHP still reads its array", function*(port) {
  php(port, "$m->set('k', [1]);")
  for (const codec of [Codec.json, Codec.php]) {
    yield* Codec.modify(codec(Schema.Array(Schema.Number)), "k", (old) => [...Option.getOrThrow(old), 2])
  }
  expect(php(port, "echo $m->get('k') === [1, 2, 2] ? 'same' : 'changed';")).toBe("same")
})

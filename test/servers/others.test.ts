// Interoperability with the real PHP and Python clients. With RECORD set, it writes what they store into the fixture.
import { Codec, Memcached, MemcachedAscii } from "effect-memcached"
import { writeFileSync } from "node:fs"
import { expect } from "vitest"
import recorded from "../fixtures/foreign.json" with { type: "json" }
import { Effect, Option, Schema } from "../support/effect.js"
import {
  foreignItems,
  phpValues,
  phpWrites,
  pythonValues,
  pythonWrites,
  recordOf,
  REFUSED
} from "../support/foreign.js"
import { php, python } from "../support/others.js"
import { addresses, memcached, several } from "../support/servers.js"
import { bytes, range, test } from "../support/test.js"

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

const Order = Schema.Struct({ serial: Schema.BigInt, total: Schema.Number, tags: recordOf(Schema.String) })
const nextOrder = (order) => ({ ...order, serial: order.serial + 2n, total: order.total + 0.5 })
const appendByte = (old) => Uint8Array.of(...old, ...bytes("e"))

/** Modifies the item of each case, whose key is the case's index. */
const modifyAll = (codec, cases) =>
  Effect.forEach(
    cases,
    ([, schema, change], key) => Codec.modify(codec(schema), `${key}`, (old) => change(Option.getOrThrow(old)))
  )

connected("after a modify here, PHP sees that change and no other", function*(port) {
  const order = (id: string, total: string, tags: string) =>
    `['more' => [9 => 'a', 2 => PHP_INT_MAX], 'total' => ${total}, 'tags' => ${tags}, 'serial' => ${id}]`
  const orders = (tags: string, wrap = (code: string) => code) => [
    wrap(order("9007199254740993", "1.5", tags)),
    Order,
    nextOrder,
    wrap(order("9007199254740995", "2.0", tags))
  ]
  const cases = [
    ["'abcd'", Schema.Uint8Array, appendByte, "'abcde'"],
    ["'12'", Schema.Number, (n) => n + 1, "'13'"],
    ["'12'", Schema.BigInt, (n) => n + 1n, "'13'"],
    ["12", Schema.Number, (n) => n + 1, "13"],
    ["PHP_INT_MAX", Schema.BigInt, (n) => n - 1n, "PHP_INT_MAX - 1"],
    ["1.5", Schema.Number, (n) => n + 0.5, "2.0"],
    ["true", Schema.Boolean, (truth) => !truth, "false"],
    ["[]", recordOf(Schema.Number), (old) => ({ ...old, a: 1 }), "['a' => 1]"],
    ...["[]", "['a', 'b']", "[7 => 'a', 3 => 'b']", "array_fill(0, 999, 'long')"].map((tags) => orders(tags)),
    orders("[]", (code) => `json_encode(${code}, JSON_PRESERVE_ZERO_FRACTION)`)
  ]
  php(port, cases.map(([code], key) => `$m->set('${key}', ${code});`).join(""))
  yield* modifyAll(Codec.php, cases)
  const checks = cases.map(([, , , code], key) => `echo $m->get('${key}') === (${code}) ? '' : 'not ', '${key},';`)
  expect(php(port, checks.join(""))).toBe(cases.map((_, key) => `${key},`).join(""))
})

connected("after a modify here, Python sees that change and no other", function*(port) {
  const order = (id: string, total: string) =>
    `json.dumps({'more': 2 ** 70, 'total': ${total}, 'rate': 3.0, 'tags': {'9': 'a', '2': 'b'}, 'serial': ${id}}, separators=(',', ':'))`
  const [before, after] = [order("2 ** 53 + 1", "1.5"), order("2 ** 53 + 3", "2.0")]
  const cases = [
    ["b'abcd'", Schema.Uint8Array, appendByte, "b'abcde'"],
    ["b'abcd'", Schema.String, (text) => `${text}e`, "b'abcde'"],
    ["'abc' * 700", Schema.String, (text) => `${text}abc`, "'abc' * 701"],
    ["'12'", Schema.Number, (n) => n + 1, "'13'"],
    ["12", Schema.Number, (n) => n + 1, "13"],
    ["2 ** 70", Schema.BigInt, (n) => n + 1n, "2 ** 70 + 1"],
    ["1.5", Schema.Number, (n) => n + 0.5, "2.0"],
    ["True", Schema.Boolean, (truth) => !truth, "False"],
    [before, Order, nextOrder, after],
    [`${before}.encode()`, Order, nextOrder, `${after}.encode()`]
  ]
  for (const [client, options] of [["m", ", min_compress_len=1000"], ["p", ""]]) {
    python(port, cases.map(([code], key) => `${client}.set('${key}', ${code}${options})`).join("\n"))
    yield* modifyAll(Codec.python, cases)
    const checks = cases.map(([, , , code], key) =>
      `${client}.set('own', ${code})\nprint(repr(${client}.get('${key}')) == repr(${client}.get('own')), ${key})`
    )
    expect(python(port, checks.join("\n"))).toBe(cases.map((_, key) => `True ${key}\n`).join(""))
  }
})

test("a group key with spaces picks the server that PHP's setByKey does", function*() {
  const servers = yield* several(3)
  const groups = [...range(30).map((i) => `shop ${i}`), "café crème", "a b ".repeat(50)]
  php(
    servers[0].port,
    `$m->setOption(Memcached::OPT_LIBKETAMA_COMPATIBLE, true);
    ${servers.slice(1).map(({ port }) => `$m->addServer("127.0.0.1", ${port});`).join("")}
    ${groups.map((group, i) => `$m->setByKey("${group}", "k${i}", "v");`).join("")}`
  )
  const client = yield* MemcachedAscii.make({ servers: addresses(servers) })
  const found = yield* Effect.forEach(groups, (groupKey, i) => client.get(`k${i}`, { groupKey }))
  expect(found).toEqual(groups.map(() => Option.some("v")))
})

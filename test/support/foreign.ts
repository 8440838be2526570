// Sample values for the PHP and Python codecs, each as source code in that language and as a JavaScript value.
import { Codec } from "effect-memcached"
import { createHash } from "node:crypto"
import { MAJOR, Schema } from "./effect.js"
import { range } from "./test.js"

const md5 = (n: number) => createHash("md5").update(`${n}`).digest("hex")
const User = Schema.Struct({ name: Schema.String, tags: Schema.Array(Schema.Number) })
const user = { name: "é", tags: [1, 2.5] }

/** Above 64 KB FastLZ switches to level 2. These repeats are further apart than level 1 can reach. */
const far = range(300).map(md5).join("").repeat(8)

/** Each row is an item's name, a PHP expression for its value, its schema, and its JavaScript value. */
export const phpValues = [
  ["text", "'naïve 🙂'", Schema.String, "naïve 🙂"],
  ["digits", "'12'", Schema.String, "12"],
  ["bytes", "\"\\xff\\x00\"", Schema.Uint8ArrayFromSelf, Uint8Array.of(255, 0)],
  ["integer", "-12", Schema.Number, -12],
  ["huge", "PHP_INT_MAX", Schema.BigInt, 2n ** 63n - 1n],
  ["fraction", "0.25", Schema.Number, 0.25],
  ["exponent", "1e30", Schema.Number, 1e30],
  ["infinite", "-INF", Schema.Number, -Infinity],
  ["yes", "true", Schema.Boolean, true],
  ["no", "false", Schema.Boolean, false],
  ["array", "['name' => 'é', 'tags' => [1, 2.5]]", User, user],
  ["long", "str_repeat('abc', 700) . str_repeat('x', 700)", Schema.String, "abc".repeat(700) + "x".repeat(700)],
  ["far", "str_repeat(implode(array_map('md5', range(0, 299))), 8)", Schema.String, far],
  ["list", "array_fill(0, 300, ['name' => 'é', 'tags' => [1, 2.5]])", Schema.Array(User), Array(300).fill(user)]
] as const

/** As `phpValues`, for Python. */
export const pythonValues = [
  ["text", "'naïve 🙂'", Schema.String, "naïve 🙂"],
  ["bytes", "b'\\xff\\x00'", Schema.Uint8ArrayFromSelf, Uint8Array.of(255, 0)],
  ["integer", "-12", Schema.Number, -12],
  ["huge", "2 ** 70", Schema.BigInt, 2n ** 70n],
  ["fraction", "0.25", Schema.Number, 0.25],
  ["yes", "True", Schema.Boolean, true],
  ["no", "False", Schema.Boolean, false],
  ["json", "json.dumps({'name': 'é', 'tags': [1, 2.5]}, ensure_ascii=False, separators=(',', ':'))", User, user],
  ["long", "'abc' * 700", Schema.String, "abc".repeat(700)]
] as const

const phpSets = (writer: string) => phpValues.map(([name, code]) => `$m->set('${writer}:${name}', ${code});`).join("")

/** PHP code that stores every sample under `<writer>:<name>`, and some items that the codec must reject. */
export const phpWrites = `${phpSets("php")}
  $m->setOption(Memcached::OPT_COMPRESSION_TYPE, Memcached::COMPRESSION_ZLIB); ${phpSets("php-zlib")}
  foreach (['serialize' => Memcached::SERIALIZER_PHP, 'igbinary' => Memcached::SERIALIZER_IGBINARY, 'msgpack' => Memcached::SERIALIZER_MSGPACK] as $name => $format) {
    $m->setOption(Memcached::OPT_SERIALIZER, $format); $m->set("refused:$name", ['a' => 1]);
  }`

/** As `phpWrites`, for Python. */
export const pythonWrites =
  pythonValues.map(([name, code]) =>
    `m.set('pylibmc:${name}', ${code}, min_compress_len=1000); p.set('pymemcache:${name}', ${code})\n`
  ).join("") + "m.set('refused:pickle', {'a': 1})"

/** The key, codec and value of each readable item that `phpWrites` and `pythonWrites` store. */
export const foreignItems = [
  ...["php", "php-zlib"].flatMap((writer) =>
    phpValues.map(([name, , schema, value]) => [`${writer}:${name}`, Codec.php(schema), value])
  ),
  ...["pylibmc", "pymemcache"].flatMap((writer) =>
    pythonValues.map(([name, , schema, value]) => [`${writer}:${name}`, Codec.python(schema), value])
  )
]

/** The serializers that no codec reads. Their items are stored under `refused:<name>`. */
export const REFUSED = ["serialize", "igbinary", "msgpack", "pickle"]

/** Each codec that reads JSON, paired with each item flag under which it does. */
export const JSON_CARRIERS = [[Codec.php, 6], [Codec.php, 0], [Codec.python, 16], [Codec.python, 0]]
  .concat([6, 16, 0].map((flags) => [Codec.json, flags]))

/** The pairs whose item cannot have been written in this library's own format. */
export const FOREIGN_JSON = JSON_CARRIERS.slice(0, -1)

/** The schema of a record with string keys, on either Effect major. */
export const recordOf = (value) =>
  MAJOR === 3 ? Schema.Record({ key: Schema.String, value }) : Schema.Record(Schema.String, value)

/** The JSON form of commands. Users store encoded commands, so a field may be added here but never changed. */
import * as Schema from "effect/Schema"
import type { Ttl } from "../../Item.js"

/** Puts a schema's encoded string under a name, so that a union can tell it from other strings. */
const under = <A>(name: string, schema: Schema.Schema<A, string>): Schema.Schema<A, Record<string, string>> =>
  Schema.transform(Schema.Struct({ [name]: Schema.String }), schema, {
    strict: true,
    decode: (wrapped) => wrapped[name]!,
    encode: (text) => ({ [name]: text })
  })

const { optional } = Schema

const value = Schema.Union(Schema.String, under("base64", Schema.Uint8ArrayFromBase64))
const number = Schema.Union(Schema.Number, Schema.BigInt)
const ttl = Schema.Union(Schema.Duration, Schema.String as Schema.Schema<Ttl & string, string>)
const instant = Schema.Union(Schema.Date, under("utc", Schema.DateTimeUtc), under("zoned", Schema.DateTimeZoned))

const group = { groupKey: optional(Schema.String) }
const keyed = { key: Schema.String, ...group }
const expiry = { ttl: optional(ttl), expiresAt: optional(instant) }
const quiet = { noreply: optional(Schema.Boolean) }
const storing = { ...expiry, ...quiet, flags: optional(Schema.Number) }

const read = keyed
const store = { ...keyed, value, ...storing }
const extend = { ...keyed, value, ...quiet }
const touch = { ...keyed, ...expiry }
const count = { ...touch, by: optional(number), initial: optional(number) }
const keys = { keys: Schema.Array(Schema.String), ...group }
const readMany = { ...keys, partial: optional(Schema.Boolean) }

/** The fields of each command, by its tag. */
export const fields: Readonly<Record<string, Schema.Struct.Fields>> = {
  Set: store,
  Add: store,
  Replace: store,
  Append: extend,
  Prepend: extend,
  Cas: { ...store, token: Schema.BigInt },
  Get: read,
  GetBytes: read,
  Gets: read,
  Delete: read,
  Touch: touch,
  GetAndTouch: touch,
  Increment: count,
  Decrement: count,
  GetMany: readMany,
  GetsMany: readMany,
  SetMany: { entries: Schema.Array(Schema.Tuple(Schema.String, value)), ...group, ...storing },
  DeleteMany: keys,
  Flush: { delay: optional(ttl) },
  Version: {},
  Stats: { group: optional(Schema.String) },
  Keys: {}
}

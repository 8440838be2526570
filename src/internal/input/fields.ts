/**
 * The fields of each command, which define its JSON form and the options that it accepts. Users store encoded commands,
 * so a field may be added here but never changed.
 */
import * as Schema from "effect/Schema"
import { forms, pairs, union } from "../effect/schemas.js"
import { likelyOption } from "./typos.js"

const { optional } = Schema

const value = union(Schema.String, forms.bytes)
const number = union(Schema.Number, forms.bigint)
const ttl = union(forms.duration, Schema.String)
const instant = union(forms.date, forms.utc, forms.zoned)

const group = { groupKey: optional(Schema.String), failover: optional(Schema.Boolean) }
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
const partial = optional(Schema.Boolean)
const readMany = { ...keys, partial }

/** The fields of each command, by its tag. */
export const fields: Readonly<Record<string, Schema.Struct.Fields>> = {
  Set: store,
  Add: store,
  Replace: store,
  Append: extend,
  Prepend: extend,
  Cas: { ...store, token: forms.bigint },
  Get: read,
  GetBytes: read,
  Gets: read,
  TimeToLive: read,
  Delete: read,
  Touch: touch,
  GetAndTouch: touch,
  Increment: count,
  Decrement: count,
  GetMany: readMany,
  GetsMany: readMany,
  SetMany: { entries: pairs(Schema.String, value), ...group, ...storing },
  DeleteMany: keys,
  Flush: { delay: optional(ttl) },
  Version: { partial },
  Stats: { group: optional(Schema.String), partial },
  Keys: {}
}

/** The options of all operations. Each operation tolerates them all, so that one options object can serve several. */
export const ALL_OPTIONS: ReadonlySet<string> = new Set([
  ...Object.keys({ ...group, ...storing }),
  "initial",
  "partial",
  "delay"
])

/** The options that have an effect on each command, by its tag. */
export const OPTIONS_BY_TAG: Readonly<Record<string, ReadonlyArray<string>>> = Object.fromEntries(
  Object.entries(fields).map(([tag, own]) => [tag, Object.keys(own).filter((name) => ALL_OPTIONS.has(name))])
)

/** The `_tag` of every command. */
export const TAGS: ReadonlySet<unknown> = new Set(Object.keys(fields))

const NAMES = new Set(["_tag", ...Object.values(fields).flatMap((own) => Object.keys(own))])

/** The optional fields. A typo in one of these would go unnoticed. */
const OPTIONAL = [...ALL_OPTIONS, "by", "group"]

/**
 * Returns the option that an unknown field is probably a typo of, if any. Other unknown fields are allowed, since an
 * interceptor may have added them.
 */
export const misspeltOption = (name: string): string | undefined =>
  NAMES.has(name) ? undefined : likelyOption(name, OPTIONAL)

/** The error message for such a typo. */
export const misspellingOf = (option: string): string =>
  `looks like a misspelling of ${option}; correct it, or give it another name`

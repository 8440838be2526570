/** Options from Effect's `Config`, which by default means the environment. */
import * as Effect from "effect/Effect"
import type { InvalidArgument } from "../../../MemcachedError.js"
import type { NetworkOptions } from "../../../MemcachedOptions.js"
import { readVariable } from "../../effect/core.js"
import { checked, invalid } from "../check.js"
import { layerOptions } from "./common.js"

/** Turns a variable's text into an option. What it cannot read it leaves as text, for the option's check to refuse. */
type Parse = (text: string) => unknown

/** Files of variables often bring quotes, a byte-order mark or a CR along. */
const bare = (text: string): string => text.trim().replace(/^(["'])(.*)\1$/s, "$2").trim()

const verbatim: Parse = (text) => text
const word: Parse = (text) => bare(text).toLowerCase()
const integer: Parse = (text) => /^\d+$/.test(bare(text)) ? Number(bare(text)) : text
const boolean: Parse = (text) =>
  /^(true|yes|on|1)$/i.test(bare(text)) ? true : /^(false|no|off|0)$/i.test(bare(text)) ? false : text

/** Each variable after `MEMCACHED_`, with the option that it sets. */
const VARIABLES: ReadonlyArray<readonly [name: string, parse: Parse, option: string, field?: string]> = [
  ["SERVERS", verbatim, "servers"],
  ["USERNAME", bare, "auth", "username"],
  ["PASSWORD", verbatim, "auth", "password"],
  ["KEY_PREFIX", bare, "keyPrefix"],
  ["DISTRIBUTION", word, "distribution"],
  ["HASH", word, "hash"],
  ["TIMEOUT", word, "timeout"],
  ["POOL_SIZE", integer, "pool", "size"],
  ["POOL_IDLE_TIMEOUT", word, "pool", "idleTimeout"],
  ["MAX_ITEM_SIZE", integer, "maxItemSize"],
  ["FAILOVER", boolean, "failover"],
  ["TLS", boolean, "tls"],
  ["DISCOVERY", boolean, "discovery"],
  ["TELEMETRY", boolean, "telemetry"],
  ["MERGE_READS", boolean, "mergeReads"],
  ["PROTOCOL", word, "protocol"]
]

const read = (name: string): Effect.Effect<string | undefined, InvalidArgument> =>
  Effect.mapError(readVariable(name), () => invalid(name, "the configuration provider could not read it"))

/** The `MEMCACHED_*` variables that are set, laid over `defaults`. */
export const fromConfig = <A extends NetworkOptions>(defaults: A | undefined): Effect.Effect<A, InvalidArgument> =>
  Effect.gen(function*() {
    const options: Record<string, unknown> = { ...yield* checked(() => layerOptions(defaults)) }
    for (const [name, parse, option, field] of VARIABLES) {
      const text = yield* read(`MEMCACHED_${name}`)
      // An empty variable counts as unset, except that an empty server list must not become localhost.
      if (text === undefined || (text === "" && option !== "servers")) continue
      const value = parse(text)
      const current = options[option]
      if (field !== undefined) options[option] = { ...current as object, [field]: value }
      // Switching TLS or discovery on keeps the details that the defaults give.
      else if (value !== true || typeof current !== "object") options[option] = value
    }
    return options as A
  })

/** Reads a layer's options from Effect's `Config`, which by default means environment variables. */
import * as Effect from "effect/Effect"
import type { InvalidArgument } from "../../../MemcachedError.js"
import type { ConfigOptions, NetworkOptions } from "../../../MemcachedOptions.js"
import { readList, readVariable } from "../../effect/core.js"
import { checked, checkOptions, checkRecord, invalid, isRecord } from "../check.js"
import { quote } from "../quote.js"
import { UNREACHABLE_HINT } from "./network.js"
import { boolean, duration, integer, type Parse, size, unquote, verbatim, word } from "./parsers.js"

const discovery: Parse = (text) => word(text) === "dns" ? { source: "dns" } : boolean(text)

/** Each variable's name without its namespace, and the option that it sets. An option precedes its sub-options. */
const VARIABLES: ReadonlyArray<readonly [name: string, parse: Parse, option: string, field?: string]> = [
  ["SERVERS", verbatim, "servers"],
  ["USERNAME", unquote, "auth", "username"],
  ["PASSWORD", verbatim, "auth", "password"],
  ["KEY_PREFIX", unquote, "keyPrefix"],
  ["DISTRIBUTION", word, "distribution"],
  ["HASH", word, "hash"],
  ["TIMEOUT", duration, "timeout"],
  ["DEADLINE", duration, "deadline"],
  ["POOL_SIZE", integer, "pool", "size"],
  ["POOL_IDLE_TIMEOUT", duration, "pool", "idleTimeout"],
  ["MAX_ITEM_SIZE", size, "maxItemSize"],
  ["FAILOVER", boolean, "failover"],
  ["FAILOVER_MAX_TTL", duration, "failover", "maxTtl"],
  ["TLS", boolean, "tls"],
  ["DISCOVERY", discovery, "discovery"],
  ["DISCOVERY_INTERVAL", duration, "discovery", "interval"],
  ["TELEMETRY", boolean, "telemetry"],
  ["MERGE_READS", boolean, "mergeReads"],
  ["PROTOCOL", word, "protocol"]
]

const EXPECTED = new Map<Parse, string>([
  [duration, "expected a duration with its unit, such as 500ms, 2s or 5m, from 1 millisecond to 24 days"],
  [size, "expected a size such as 2m or 512 KB, from 1k to 1g"],
  [boolean, "expected true or false"],
  [discovery, "expected true, false or dns"]
])

/** Node's `--env-file` leaves a byte-order mark in the first name, and a newline in one after a line of spaces. */
const read = (name: string): Effect.Effect<string | undefined, InvalidArgument> =>
  Effect.forEach(["", "\uFEFF", "\n"], (stray) => readVariable(stray + name)).pipe(
    Effect.map((texts) => texts.find((text) => text !== undefined)),
    Effect.mapError(() => invalid(name, "the configuration provider could not read it"))
  )

/** Converts a server entry's numeric fields, which a provider returns as text. */
const serverOf = (entry: string | Record<string, string>): unknown =>
  typeof entry === "string" ? entry : Object.fromEntries(
    Object.entries(entry).map(([field, text]) => [field, field === "port" || field === "weight" ? integer(text) : text])
  )

/** Reads the servers, if the provider has them as a list. */
const readServers = (name: string): Effect.Effect<ReadonlyArray<unknown> | undefined, InvalidArgument> =>
  readList(name).pipe(
    Effect.map((entries) => entries?.map(serverOf)),
    Effect.mapError(() => invalid(name, "expected a string, or a list of strings and { host, port }"))
  )

const checkNamespace = (options: ConfigOptions | undefined): string => {
  const { namespace = "MEMCACHED" } = checkOptions("options", options, new Set(["namespace"]))
  if (typeof namespace === "string" && /^[A-Za-z]\w*$/.test(namespace)) return namespace.replace(/_$/, "")
  throw invalid("namespace", "expected the start of the variables' names, such as \"SESSIONS\"")
}

/** Applies the variables that are set on top of the default options. */
const overlay = (defaults: object, texts: ReadonlyMap<string, string>): Record<string | symbol, unknown> => {
  const options: Record<string, unknown> = { ...defaults }
  for (const [name, parse, option, field] of VARIABLES) {
    if (!texts.has(name)) continue
    const [value, current] = [parse(texts.get(name)!), options[option]]
    const details = isRecord(current) ? current : {}
    if (field === undefined) {
      // Turning a feature on keeps the sub-options that the defaults have for it.
      options[option] = isRecord(current) && value === true
        ? current
        : parse === discovery && isRecord(value)
        ? { ...details, ...value }
        : value
    } else if (option === "auth" || option === "pool" || isRecord(current) || current === true) {
      options[option] = { ...details, [field]: value }
    } else if (current === undefined) {
      throw invalid(`${option}.${field}`, `it has no effect while ${option} is off`)
    }
  }
  return options
}

/** Rewrites an option's error to name the variable that set it, and its value unless that may be secret. */
const withVariableName = (
  error: InvalidArgument,
  namespace: string,
  texts: ReadonlyMap<string, string>
): InvalidArgument => {
  const { argument, reason } = error
  const login = texts.has("USERNAME") || texts.has("PASSWORD")
  const path = argument !== "auth"
    ? argument
    : !login
    ? "servers"
    : reason.includes("password")
    ? "auth.password"
    : "auth.username"
  const [name, parse] = VARIABLES.find(([, , ...option]) => option.join(".") === path) ?? []
  const text = texts.get(name!)
  if (name === undefined || (text === undefined && !(login && argument === "auth"))) return error
  const secret = name === "PASSWORD" || (name === "SERVERS" && /@|\?|:\/\//.test(text!))
  const shown = text === undefined ? " is not set" : secret ? "" : ` is ${quote(text)}`
  const expected = /^expected/.test(reason) ? EXPECTED.get(parse!) : undefined
  return invalid(argument, `${namespace}_${name}${shown}: ${expected ?? reason}`)
}

/** Builds a client from `defaults`, overridden by the variables that are set. */
export const fromConfig = <A extends NetworkOptions, S, R>(
  defaults: A | undefined,
  configOptions: ConfigOptions | undefined,
  make: (options: A) => Effect.Effect<S, InvalidArgument, R>
): Effect.Effect<S, InvalidArgument, R> =>
  Effect.gen(function*() {
    const [given, namespace] = yield* checked(() =>
      [checkRecord("options", defaults), checkNamespace(configOptions)] as const
    )
    const texts = new Map<string, string>()
    for (const [name] of VARIABLES) {
      const text = yield* read(`${namespace}_${name}`)
      if (text?.includes("\uFFFD")) {
        yield* Effect.logWarning(`${namespace}_${name} holds bytes that are not UTF-8. Save its file as UTF-8.`)
      }
      // An empty variable counts as unset, except that an empty server list must not become localhost.
      if (text !== undefined && (text !== "" || name === "SERVERS")) texts.set(name, text)
    }
    const servers = texts.has("SERVERS") ? undefined : yield* readServers(`${namespace}_SERVERS`)
    const build = (options: Record<string | symbol, unknown>) => {
      if (options["servers"] === undefined) {
        const hasFile = process.execArgv.some((flag) => flag.startsWith("--env-file"))
        options[UNREACHABLE_HINT] = `this is the default address, since ${namespace}_SERVERS is not set`
          + (hasFile ? " (--env-file cannot read a file in UTF-16)" : "")
      }
      return make(options as A)
    }
    return yield* Effect.mapError(
      Effect.flatMap(checked(() => overlay({ ...given, ...servers && { servers } }, texts)), build),
      (error) => withVariableName(error, namespace, texts)
    )
  })

/** Parses the `servers` option in all its notations. An error names the entry, but never shows a possible password. */
import * as Redacted from "effect/Redacted"
import { isIPv6 } from "node:net"
import type { Member } from "../../engine/cluster/placement.js"
import { checkInteger, checkOptions, invalid, isRecord } from "../check.js"
import { kindOf, quote } from "../quote.js"

/** A user name and a password. */
export interface Credentials {
  readonly username: string
  readonly password: Redacted.Redacted<string>
}

/** A configured server. */
export interface ServerEntry extends Member {
  readonly credentials?: Credentials | undefined
}

const DEFAULT_PORT = 11211
const SCHEME = /^([a-z][a-z\d+.-]*):\/\//i
const SEPARATORS = /[\s,;\u200b]+/
const QUOTES = /^["'`‘’“”]+|["'`‘’“”]+$/g
const HOST_NAME = /^[\p{L}\p{N}_]([\p{L}\p{N}_.-]*)$/u
const FIELDS = new Set(["host", "port", "weight", "path"])

/** Thrown with what is wrong with an entry. `parseServers` adds which entry it is. */
class Malformed {
  constructor(readonly reason: string) {}
}

const numberIn = (what: string, text: string | undefined, min: number, max: number): number | undefined => {
  if (text === undefined) return undefined
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text)
  throw new Malformed(`its ${what} is not a number from ${min} to ${max}`)
}

const checkHost = (host: unknown): string => {
  if (typeof host !== "string" || !(isIPv6(host) || HOST_NAME.test(host))) throw new Malformed("it has no valid host")
  if (/^\d+$/.test(host)) throw new Malformed("it is only a number; write host:port, without spaces")
  return host
}

const parsePath = (text: string): ServerEntry => {
  // PHP writes a socket as path:0 and path:0:weight.
  const [, path, weight] = /^(.*?)(?::0(?::(\d+))?)?$/s.exec(text)!
  if (!/^\.{0,2}\/[^\p{Cc}]+$/u.test(path!)) throw new Malformed("it is not the path of a socket")
  return { host: path!, port: 0, weight: numberIn("weight", weight, 0, 0xffffffff) || 1 }
}

const parseAddress = (text: string): ServerEntry => {
  const [, bracketed, after] = /^\[(.*)\](:.*|)$/.exec(text) ?? []
  const [host, port, weight, ...more] = (after ?? text).split(":")
  if (bracketed === undefined ? more.length > 0 || text.includes("::") : more.length > 0 || !isIPv6(bracketed)) {
    throw new Malformed("it is not host:port:weight; an IPv6 address goes in brackets, as in [::1]:11211")
  }
  return {
    host: checkHost(bracketed ?? host),
    port: numberIn("port", port, 1, 65535) ?? DEFAULT_PORT,
    // libmemcached counts weight 0 as 1.
    weight: numberIn("weight", weight, 0, 0xffffffff) || 1
  }
}

const parseCredentials = (text: string): Credentials => {
  const colon = text.indexOf(":")
  if (colon < 0) throw new Malformed("its login is not user:password")
  try {
    const password = Redacted.make(decodeURIComponent(text.slice(colon + 1)))
    return { username: decodeURIComponent(text.slice(0, colon)), password }
  } catch {
    throw new Malformed("its login is not percent-encoded; write % as %25")
  }
}

const parseText = (text: string): ServerEntry => {
  if (/^(unix:(\/\/)?)?\.{0,2}\//i.test(text)) return parsePath(text.replace(/^unix:(\/\/)?/i, ""))
  const [prefix, scheme] = SCHEME.exec(text) ?? []
  if (prefix === undefined) {
    if (!text.includes("@")) return parseAddress(text)
    throw new Malformed("a login is written memcached://user:password@host, with the password percent-encoded")
  }
  if (!/^(memcached?|tcp)$/i.test(scheme!)) throw new Malformed("its scheme is not memcached://")
  const at = text.lastIndexOf("@")
  const entry = parseAddress(text.slice(Math.max(at + 1, prefix.length)).replace(/\/$/, ""))
  return at < 0 ? entry : { ...entry, credentials: parseCredentials(text.slice(prefix.length, at)) }
}

const parseParts = (given: unknown): ServerEntry => {
  if (!isRecord(given)) throw new Malformed(`it is ${kindOf(given)}, not a string or { host, port }`)
  const { host, path, port = DEFAULT_PORT, weight = 1 } = checkOptions("servers", given, FIELDS)
  const where = typeof path === "string" && host === undefined
    ? parsePath(path)
    : typeof host === "string" && host.startsWith("/")
    ? parsePath(host)
    : {
      host: checkHost(typeof host === "string" ? host.replace(/^\[(.*)\]$/, "$1") : host),
      port: checkInteger("port", port, 1, 65535)
    }
  return { ...where, weight: checkInteger("weight", weight, 0, 0xffffffff) || 1 }
}

const split = (text: string): Array<string> =>
  text.trim().replace(/^\[\s*(["'].*["'])[\s,]*\]$/s, "$1").split(SEPARATORS)
    .map((entry) => entry.replace(QUOTES, "")).filter((entry) => entry !== "")

/** Names an entry for an error. An unescaped separator splits a password, so text before a later `@` is hidden. */
const describe = (entries: ReadonlyArray<unknown>, index: number): string => {
  const entry = entries[index]
  const name = `entry ${index + 1}`
  const endsLogin = (later: unknown): boolean => typeof later === "string" && later.includes("@") && !SCHEME.test(later)
  if (typeof entry !== "string" || entries.slice(index + 1).some(endsLogin)) return name
  const shown = entry.includes("@")
    ? `${SCHEME.exec(entry)?.[0] ?? ""}***${entry.slice(entry.lastIndexOf("@"))}`
    : entry.replace(/^(\w+:\/\/[^:[]*:)(?!\d{1,5}\/?$).*/, "$1***")
  return `${name}, ${quote(shown.replace(/\?.*/, "?***"))}`
}

/** Parses the `servers` option into its entries. Throws `InvalidArgument`. */
export const parseServers = (servers: unknown): ReadonlyArray<ServerEntry> => {
  const entries = (Array.isArray(servers) ? servers : [servers])
    .flatMap((given: unknown) => typeof given === "string" ? split(given) : [given])
  if (entries.length === 0) throw invalid("servers", "the list is empty")
  return entries.map((entry, index) => {
    try {
      return typeof entry === "string" ? parseText(entry) : parseParts(entry)
    } catch (thrown) {
      throw thrown instanceof Malformed ? invalid("servers", `${describe(entries, index)}: ${thrown.reason}`) : thrown
    }
  })
}

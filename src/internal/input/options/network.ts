/** Validates the options of the network layers, and fills in their defaults. Invalid ones throw `InvalidArgument`. */
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Tls from "node:tls"
import type { SocketFactory, TcpOptions } from "../../../MemcachedOptions.js"
import { millisOf } from "../../effect/core.js"
import type { ClusterSettings } from "../../engine/cluster/cluster.js"
import type { Protocol } from "../../engine/protocol/session.js"
import { isPath } from "../../engine/transport/address.js"
import type { PoolSettings } from "../../engine/transport/pool.js"
import type { datagrams } from "../../engine/transport/udp.js"
import { checkBoolean, checkFunction, checkInteger, checkOptions, checkSeconds, invalid, isRecord } from "../check.js"
import { NOT_IN_KEY } from "../key.js"
import { describeThrown, kindOf } from "../quote.js"
import { checkStrategy, type CommonSettings, commonSettings } from "./common.js"
import { type Credentials, parseServers, type ServerEntry } from "./servers.js"

/** The longest delay of a timer, in milliseconds. Node fires a longer one at once. */
const MAX_TIMER = 2 ** 31 - 1

/** How a layer reaches its servers. */
export interface Transport {
  readonly protocol: Protocol
  readonly udp: typeof datagrams | undefined
}

/** The validated settings of a network layer. Times are in milliseconds. */
export interface NetworkSettings extends CommonSettings, ClusterSettings, Transport {
  readonly servers: ReadonlyArray<ServerEntry>
  readonly timeout: number
  readonly pool: PoolSettings
  readonly tls: Tls.ConnectionOptions | undefined
  readonly socket: SocketFactory | undefined
  readonly deadline: number | undefined
  readonly discovery: DiscoverySettings | undefined
  /** Appended to the error when a server cannot be reached. */
  readonly unreachableHint: string | undefined
  /** Validates a discovered list of servers by the same rules as `servers`. */
  checkServers(list: unknown): ReadonlyArray<ServerEntry>
}

/** Where discovery gets the list of servers, and how often. */
export interface DiscoverySettings {
  readonly source: "endpoint" | "dns" | Effect.Effect<unknown, unknown>
  readonly interval: number
}

/** The hidden option through which `fromConfig` sets `unreachableHint`. */
export const UNREACHABLE_HINT: unique symbol = Symbol()

const millis = (argument: string, input: unknown, mayBeInfinite = false): number => {
  const value = millisOf(input) ?? NaN
  if ((value >= 1 && value <= MAX_TIMER) || (mayBeInfinite && value === Infinity)) return value
  throw invalid(argument, "expected a Duration or a string such as \"500 millis\", from 1 millisecond to 24 days")
}

const reveal = (value: unknown): unknown => Redacted.isRedacted(value) ? Redacted.value(value) : value

const checkLogin = (given: NonNullable<TcpOptions["auth"]>, protocol: Protocol): Credentials => {
  const login = checkOptions("auth", given, new Set(["username", "password"]))
  const [username, password] = [reveal(login.username), reveal(login.password)]
  if (typeof username !== "string" || username === "" || NOT_IN_KEY.test(username)) {
    throw invalid("auth", "the user name must be a string that is not empty, with no space or control character")
  }
  if (typeof password !== "string" || !/^[^\p{Cc}\p{Cs}]+$/u.test(password)) {
    throw invalid("auth", "the password must be a string that is not empty, with no control character")
  }
  if (protocol.family === "text" && password.includes(" ")) {
    throw invalid("auth", "the text login cannot carry a password with a space")
  }
  return { username, password: Redacted.make(password) }
}

const checkTls = (tls: TcpOptions["tls"]): Tls.ConnectionOptions | undefined => {
  if (tls === undefined || tls === false) return undefined
  if (tls !== true && !isRecord(tls)) throw invalid("tls", `expected true or TLS options, got ${kindOf(tls)}`)
  const options: Tls.ConnectionOptions = tls === true ? {} : tls
  try {
    // Created once: it is slow, and a bad key or certificate should fail the layer and not each connection.
    return { ...options, secureContext: options.secureContext ?? Tls.createSecureContext(options) }
  } catch (thrown) {
    // Node's own argument errors quote what they were given, which may be a passphrase.
    throw invalid("tls", thrown instanceof TypeError ? "an option has the wrong type" : describeThrown(thrown))
  }
}

const checkDiscovery = (discovery: TcpOptions["discovery"], servers: number): DiscoverySettings | undefined => {
  if (discovery === undefined || discovery === false) return undefined
  const given = checkOptions("discovery", discovery === true ? {} : discovery, new Set(["source", "interval"]))
  const { interval = "1 minute", source } = given
  if (source !== undefined && source !== "dns" && !Effect.isEffect(source)) {
    throw invalid("discovery.source", "expected \"dns\", or an Effect that gives a list of servers")
  }
  if (source === undefined && servers > 1) {
    throw invalid("servers", "with discovery, give the one configuration endpoint")
  }
  return { source: source ?? "endpoint", interval: millis("discovery.interval", interval) }
}

const checkFailover = (failover: TcpOptions["failover"]): number | undefined => {
  if (!isRecord(failover)) return checkBoolean("failover", failover) ? Infinity : undefined
  const { maxTtl } = checkOptions("failover", failover, new Set(["maxTtl"]))
  return maxTtl === undefined ? Infinity : checkSeconds("failover.maxTtl", maxTtl)
}

const checkTransport = ({ socket, tls }: TcpOptions, { udp }: Transport): void => {
  if (socket !== undefined) checkFunction("socket", socket)
  if (socket !== undefined && tls) throw invalid("tls", "with the socket option, TLS is that socket's job")
  if (udp && tls) throw invalid("tls", "memcached has no TLS over UDP")
  if (udp && socket !== undefined) throw invalid("socket", "UDP cannot use a stream socket")
}

/** Validates a network layer's options, and returns its settings. */
export const networkSettings = (
  options: TcpOptions & { readonly [UNREACHABLE_HINT]?: string },
  transport: Transport
): NetworkSettings => {
  const { deadline, timeout = "1 second" } = options
  const { idleTimeout = "1 minute", size = 1 } = checkOptions("pool", options.pool, new Set(["size", "idleTimeout"]))
  const auth = options.auth === undefined ? undefined : checkLogin(options.auth, transport.protocol)
  const checkServers = (list: unknown): ReadonlyArray<ServerEntry> =>
    parseServers(list).map((entry) => {
      const credentials = entry.credentials === undefined ? auth : checkLogin(entry.credentials, transport.protocol)
      if (transport.udp && credentials) throw invalid("auth", "memcached has no login over UDP")
      if (transport.udp && isPath(entry)) throw invalid("servers", "UDP cannot use a unix socket")
      return { ...entry, credentials }
    })
  const servers = checkServers(options.servers === undefined ? "127.0.0.1:11211" : options.servers)
  const discovery = checkDiscovery(options.discovery, servers.length)
  const tls = checkTls(options.tls)
  checkTransport(options, transport)
  return {
    ...commonSettings(options),
    ...transport,
    ...checkStrategy(options),
    // The default address does not apply when the app's own effect lists the servers.
    servers: options.servers === undefined && Effect.isEffect(discovery?.source) ? [] : servers,
    checkServers,
    timeout: millis("timeout", timeout),
    deadline: deadline === undefined ? undefined : millis("deadline", deadline),
    pool: {
      size: checkInteger("pool.size", size, 1, 1024),
      idleTimeout: millis("pool.idleTimeout", idleTimeout, true)
    },
    failover: checkFailover(options.failover),
    tls,
    socket: options.socket,
    discovery,
    unreachableHint: options[UNREACHABLE_HINT]
  }
}

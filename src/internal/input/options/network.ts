/** Checks the options of the network layers, and fills in their defaults. Everything throws `InvalidArgument`. */
import * as Redacted from "effect/Redacted"
import * as Tls from "node:tls"
import type { SocketFactory, TcpOptions } from "../../../MemcachedOptions.js"
import { millisOf } from "../../effect/core.js"
import type { ClusterSettings } from "../../engine/cluster/cluster.js"
import { hashes } from "../../engine/cluster/hash.js"
import { distributions } from "../../engine/cluster/placement.js"
import type { Protocol } from "../../engine/protocol/session.js"
import { isPath } from "../../engine/transport/address.js"
import type { PoolSettings } from "../../engine/transport/pool.js"
import { checkInteger, checkOptions, checkSwitch, invalid, isRecord } from "../check.js"
import { NOT_IN_KEY } from "../key.js"
import { describeThrown, kindOf } from "../quote.js"
import { checkChoice, type CommonSettings, commonSettings } from "./common.js"
import { type Credentials, parseServers, type ServerEntry } from "./servers.js"

/** Node fires a longer timer at once. */
const MAX_TIMER = 2 ** 31 - 1

/** How a layer reaches its servers. */
export interface Transport {
  readonly protocol: Protocol
  readonly udp: boolean
}

/** Everything that a network layer runs on. Times are in milliseconds. */
export interface NetworkSettings extends CommonSettings, ClusterSettings, Transport {
  readonly servers: ReadonlyArray<ServerEntry>
  readonly timeout: number
  readonly pool: PoolSettings
  readonly tls: Tls.ConnectionOptions | undefined
  readonly socket: SocketFactory | undefined
  readonly discoveryInterval: number | undefined
}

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
    // Made once: it is slow, and a bad key or certificate should fail the layer and not each connection.
    return { ...options, secureContext: options.secureContext ?? Tls.createSecureContext(options) }
  } catch (thrown) {
    // Node's own argument errors quote what they were given, which may be a passphrase.
    throw invalid("tls", thrown instanceof TypeError ? "an option has the wrong type" : describeThrown(thrown))
  }
}

const checkDiscovery = (
  discovery: TcpOptions["discovery"],
  servers: ReadonlyArray<ServerEntry>
): number | undefined => {
  if (discovery === undefined || discovery === false) return undefined
  const { interval = "1 minute" } = checkOptions(
    "discovery",
    discovery === true ? {} : discovery,
    new Set(["interval"])
  )
  if (servers.length > 1) throw invalid("servers", "with discovery, give the one configuration endpoint")
  return millis("discovery.interval", interval)
}

const checkTransport = ({ servers, socket, tls, udp }: NetworkSettings): void => {
  if (socket !== undefined && typeof socket !== "function") throw invalid("socket", "expected a function")
  if (socket !== undefined && tls !== undefined) {
    throw invalid("tls", "with the socket option, TLS is that socket's job")
  }
  if (!udp) return
  if (tls !== undefined) throw invalid("tls", "memcached has no TLS over UDP")
  if (socket !== undefined) throw invalid("socket", "UDP cannot use a stream socket")
  if (servers.some(({ credentials }) => credentials)) throw invalid("auth", "memcached has no login over UDP")
  if (servers.some(isPath)) throw invalid("servers", "UDP cannot use a unix socket")
}

/** The settings for a layer's options. */
export const networkSettings = (options: TcpOptions, transport: Transport): NetworkSettings => {
  const { distribution = "ketama-weighted", hash, servers: list = "127.0.0.1:11211", timeout = "1 second" } = options
  const { idleTimeout = "1 minute", size = 1 } = checkOptions("pool", options.pool, new Set(["size", "idleTimeout"]))
  const auth = options.auth === undefined ? undefined : checkLogin(options.auth, transport.protocol)
  const servers = parseServers(list).map((entry) => ({
    ...entry,
    credentials: entry.credentials === undefined ? auth : checkLogin(entry.credentials, transport.protocol)
  }))
  const settings: NetworkSettings = {
    ...commonSettings(options),
    ...transport,
    servers,
    distribution: checkChoice("distribution", distribution, distributions),
    hash: hash === undefined ? hash : checkChoice("hash", hash, Object.keys(hashes) as Array<keyof typeof hashes>),
    timeout: millis("timeout", timeout),
    pool: {
      size: checkInteger("pool.size", size, 1, 1024),
      idleTimeout: millis("pool.idleTimeout", idleTimeout, true)
    },
    failover: checkSwitch("failover", options.failover),
    tls: checkTls(options.tls),
    socket: options.socket,
    discoveryInterval: checkDiscovery(options.discovery, servers)
  }
  checkTransport(settings)
  return settings
}

/** The advice that ends the message of each remote error, chosen by the error's reason. */

/** The first pattern that matches wins. The last one matches everything. */
type Hints = ReadonlyArray<readonly [reason: RegExp, hint: string]>

/** Matches reasons that already include advice. */
const HAS_ADVICE = /; if it |the meta protocol needs|isDown/

const IS_RUNNING = "Check that the server is running."

const CONNECTION: Hints = [
  [HAS_ADVICE, ""],
  [/scope is closed/, "Use the client only while its layer's scope is open."],
  [/ENOTFOUND|EAI_AGAIN|ENODATA|has no address/, "Check the host name in the servers option."],
  [/^discovery/, "Check the discovery option, and its source."],
  [/has left the cluster/, "Try again: its keys have another server now."],
  [/Too many open connections/, "Raise the server's -c, or lower pool.size."],
  [/EMFILE|ENFILE/, "Raise the limit on open files of this process."],
  [/EACCES|EPERM/, "Check that this process may connect. For a unix socket, the server's -a sets that."],
  [/ENOENT/, "Check the path, and that the server is running with -s."],
  [/EHOSTUNREACH|ENETUNREACH|ETIMEDOUT/, "Check the address and the network."],
  [/ECONNREFUSED/, IS_RUNNING],
  // Must follow the system error codes, whose reasons quote an address that could match this.
  [/TLS|certificate|CERT/, "Check the tls option, and the server's certificate."],
  [/a read of several keys/, "Check the proxy's backends. With mergeReads: false, no read fails for another's sake."],
  [/closed the connection|ECONNRESET|EPIPE/, "Check whether the server restarted, or a proxy dropped the connection."],
  [/^/, IS_RUNNING]
]

const TIMEOUT: Hints = [
  [/deadline/, "Check the server and the network, or raise the deadline option."],
  [/^/, "Check the server and the network, or raise the timeout option."]
]

const SERVER: Hints = [
  [/too large/, "Set maxItemSize to the server's -I."],
  [/maxBytes/, "Raise maxBytes."],
  [/out of memory/i, "Raise the server's -m, or let it evict by leaving out -M."],
  [/flush_all not allowed/, "The server was started with -F, which forbids it."],
  [/dump not allowed/, "The server was started with -X, which forbids it."],
  [/BUSY|try again later/, "Another listing is under way there. Try again later."],
  [/^Stats: (ERROR|no such group)/, "Check the name of the group."],
  [/SERVER_ERROR/, "If it is a proxy, check its backends."],
  [/^/, "Check that the server supports the command."]
]

const AUTH: Hints = [
  [/user name or password/, "Check the user name and the password of the auth option."],
  [/SASL/, "If it runs with -Y, use MemcachedAscii or MemcachedMeta. If it needs no login, leave the auth option out."],
  [/^/, "Set the auth option, with MemcachedBinary for a server with -S, and MemcachedAscii or MemcachedMeta for -Y."]
]

const PROTOCOL: Hints = [
  [HAS_ADVICE, ""],
  [/a reply declares|a reply is over/, "If the item really is that large, raise maxItemSize."],
  [/wait for their consumer/, "Read the stream of keys faster."],
  [/may answer a noreply/, "If it is a proxy, check its backends."],
  [/^/, "Check that it speaks this layer's protocol."]
]

const by = (hints: Hints) => (reason: string = ""): string => hints.find(([pattern]) => pattern.test(reason))![1]

/** Returns the hint for a reason, by kind of error. The hint is empty if the reason already includes advice. */
export const hintFor: Record<"connection" | "timeout" | "server" | "auth" | "protocol", (reason?: string) => string> = {
  connection: by(CONNECTION),
  timeout: by(TIMEOUT),
  server: by(SERVER),
  auth: by(AUTH),
  protocol: by(PROTOCOL)
}

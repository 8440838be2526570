/** Builds the typed errors for failures of a server or a connection. */
import {
  AuthError,
  ConnectionError,
  ProtocolError,
  type RemoteError,
  ServerError,
  TimedOut
} from "../../MemcachedError.js"
import { construct } from "../effect/schemas.js"
import type { Reply } from "../engine/protocol/reply.js"

/** Builds an error without a stack trace, which would show only a socket callback and costs a round trip's time. */
export const buildError = <Fields, E extends object>(Class: new(fields: Fields) => E, fields: NoInfer<Fields>): E => {
  const limit = Error.stackTraceLimit
  // Reflect.set does not throw where the intrinsics are frozen.
  Reflect.set(Error, "stackTraceLimit", 0)
  const error = construct(Class, fields)
  Reflect.set(Error, "stackTraceLimit", limit)
  return error
}

/** The error for a fault, a server's error reply, or a reply that the command does not expect. */
export const remoteErrorOf = (
  reply: Reply,
  command: { readonly _tag: string; readonly key?: string | undefined },
  { elsewhere, sent, server }: { readonly server: string; readonly sent: boolean; readonly elsewhere?: boolean }
): RemoteError => {
  const about = { server, operation: command._tag, ...command.key !== undefined && { key: command.key } }
  if (reply.kind !== "fault") {
    return buildError(ServerError, { ...about, reason: reply.kind === "error" ? reply.reason : "it stored nothing" })
  }
  const { cause, reason } = reply
  const details = { ...about, reason, sent, ...elsewhere && { elsewhere } }
  switch (cause) {
    case "timeout":
      return buildError(TimedOut, details)
    case "auth":
      return buildError(AuthError, { server, reason })
    case "protocol":
      return buildError(ProtocolError, { server, reason })
    default:
      return buildError(ConnectionError, { ...details, permanent: cause === "unusable" })
  }
}

import { BadArgument, type PlatformError, SystemError, type SystemErrorReason } from "@effect/platform/Error"
import * as ParseResult from "effect/ParseResult"
import type { MemcachedError } from "../../MemcachedError.js"

const BAD_ARGUMENTS = new Set(["InvalidKey", "KeyTooLong", "InvalidArgument", "ValueTooLarge", "WriteFailure"])

const REASONS: Partial<Record<MemcachedError["_tag"], SystemErrorReason>> = {
  TimedOut: "TimedOut",
  AuthError: "PermissionDenied",
  ConnectionError: "BadResource",
  DecodeError: "InvalidData",
  ProtocolError: "InvalidData",
  Exists: "Busy"
}

/** An error of ours as `KeyValueStore` reports it, with ours as its cause. A schema's own error passes unchanged. */
export const toPlatformError =
  (method: string) =>
  <E extends MemcachedError | ParseResult.ParseError>(error: E): PlatformError | Extract<E, ParseResult.ParseError> => {
    if (ParseResult.isParseError(error)) return error as Extract<E, ParseResult.ParseError>
    const { _tag, message } = error as MemcachedError
    const fields = { module: "KeyValueStore", method, description: message, cause: error } as const
    return BAD_ARGUMENTS.has(_tag)
      ? new BadArgument(fields)
      : new SystemError({ ...fields, reason: REASONS[_tag] ?? "Unknown" })
  }

/** Validates the options that all layers share, and fills in their defaults. */
import type { CommonOptions, NetworkOptions } from "../../../MemcachedOptions.js"
import { hashes } from "../../engine/cluster/hash.js"
import { distributions, type Strategy } from "../../engine/cluster/placement.js"
import { toByteString } from "../../engine/protocol/bytes.js"
import { MAX_KEY, MIN_ITEM_LIMIT } from "../../engine/protocol/limits.js"
import { checkBoolean, checkInteger, checkOptions, invalid } from "../check.js"
import { NOT_IN_KEY } from "../key.js"
import type { RequestSettings } from "../requests.js"

const COMMON = ["keyPrefix", "maxItemSize", "telemetry"]
const NETWORK = ["servers", ...COMMON, "distribution", "hash", "timeout", "deadline", "pool", "failover", "discovery"]
const TCP = [...NETWORK, "tls", "auth", "socket"]

const OPTIONS_BY_LAYER = {
  tcp: TCP,
  ascii: [...TCP, "mergeReads"],
  udp: [...NETWORK, "protocol"],
  memory: [...COMMON, "maxBytes", "serverCount", "isDown"]
}

/** A kind of layer, which decides the options that have an effect. */
export type LayerKind = keyof typeof OPTIONS_BY_LAYER

/** Every layer accepts the options of all layers, so that swapping a layer does not require changing its options. */
const NAMES = new Set(Object.values(OPTIONS_BY_LAYER).flat())

/** The validated settings that every layer has. */
export interface CommonSettings extends Omit<RequestSettings, "protocol"> {
  readonly telemetry: boolean
}

/** Checks that a layer's options have no unknown name. Throws `InvalidArgument`. */
export const layerOptions = <A extends CommonOptions>(options: A | undefined, kind: LayerKind): Partial<A> =>
  checkOptions("options", options, NAMES, OPTIONS_BY_LAYER[kind])

/** Validates the options that all layers share. Throws `InvalidArgument`. */
export const commonSettings = (
  { keyPrefix = "", maxItemSize = 1024 * 1024, telemetry }: CommonOptions
): CommonSettings => {
  if (typeof keyPrefix !== "string" || NOT_IN_KEY.test(keyPrefix)) {
    throw invalid("keyPrefix", "expected a string with no space, control character or lone surrogate")
  }
  const prefix = toByteString(keyPrefix)
  if (prefix.length >= MAX_KEY) throw invalid("keyPrefix", `it leaves nothing of the ${MAX_KEY} bytes of a key`)
  return {
    prefix,
    // The bounds of the server's -I.
    maxItemSize: checkInteger("maxItemSize", maxItemSize, MIN_ITEM_LIMIT, 1024 ** 3),
    telemetry: checkBoolean("telemetry", telemetry)
  }
}

/** Checks for one of the given strings. Throws `InvalidArgument`. */
export const checkChoice = <A extends string>(argument: string, value: unknown, choices: ReadonlyArray<A>): A => {
  if (choices.includes(value as A)) return value as A
  throw invalid(argument, `expected one of ${choices.join(", ")}`)
}

/** Validates how keys are distributed over the servers. Throws `InvalidArgument`. */
export const checkStrategy = ({ distribution = "ketama-weighted", hash }: NetworkOptions): Strategy => ({
  distribution: checkChoice("distribution", distribution, distributions),
  hash: hash === undefined ? hash : checkChoice("hash", hash, Object.keys(hashes) as Array<keyof typeof hashes>)
})

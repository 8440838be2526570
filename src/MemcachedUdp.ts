/** The ASCII or binary protocol over UDP. A request must fit 1400 bytes, and a lost datagram ends in `TimedOut`. */
import type * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { scopedLayer } from "./internal/effect/core.js"
import { ascii } from "./internal/engine/protocol/ascii.js"
import { binary } from "./internal/engine/protocol/binary.js"
import { datagrams } from "./internal/engine/transport/udp.js"
import { checkChoice } from "./internal/input/options/common.js"
import { fromConfig } from "./internal/input/options/config.js"
import { makeNetwork } from "./internal/service/network/network.js"
import { Memcached } from "./Memcached.js"
import type { InvalidArgument } from "./MemcachedError.js"
import type { ConfigOptions, UdpOptions } from "./MemcachedOptions.js"

/** A client whose sockets the scope owns. Bad options fail with `InvalidArgument`; a server that is down does not. */
export const make = (options?: UdpOptions): Effect.Effect<Memcached, InvalidArgument, Scope.Scope> =>
  makeNetwork("udp", options, ({ protocol = "ascii" }) => ({
    protocol: checkChoice("protocol", protocol, ["ascii", "binary"]) === "ascii" ? ascii(false) : binary,
    udp: datagrams
  }))

/** Provides `Memcached` as `make` builds it. */
export const layer = (options?: UdpOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, make(options))

/** As `layer`, with options from `MEMCACHED_SERVERS` and its kin in Effect's `Config`, laid over `defaults`. */
export const layerConfig = (defaults?: UdpOptions, options?: ConfigOptions): Layer.Layer<Memcached, InvalidArgument> =>
  scopedLayer(Memcached, fromConfig(defaults, options, make))

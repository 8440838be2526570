// Runs the shop on the servers in MEMCACHED_SERVERS.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Layer } from "effect"
import { MemcachedAscii } from "effect-memcached/v4"
import { memcachedOptions, Shop, Telemetry } from "./Shop.ts"

// SIGINT and SIGTERM close the layers from top to bottom, so requests still have memcached, and telemetry goes last.
Shop.pipe(
  Layer.provide(MemcachedAscii.layerConfig(memcachedOptions)),
  Layer.provide(Telemetry),
  Layer.launch,
  NodeRuntime.runMain
)

/** Builds the source that discovery polls for servers: DNS, a configuration endpoint, or the app's own effect. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Run, Task } from "../../effect/fibers.js"
import type { DiscoverySource } from "../../engine/cluster/discovery.js"
import { DnsSource } from "../../engine/cluster/dns.js"
import { EndpointSource } from "../../engine/cluster/endpoint.js"
import { ascii } from "../../engine/protocol/ascii.js"
import { type Fault, fault } from "../../engine/protocol/reply.js"
import { setAwakeTimeout, timedOut } from "../../engine/transport/watchdog.js"
import { checked } from "../../input/check.js"
import type { DiscoverySettings, NetworkSettings } from "../../input/options/network.js"
import type { ServerEntry } from "../../input/options/servers.js"
import { describeThrown, kindOf } from "../../input/quote.js"
import { channelFactory, type LayerRuntime } from "./channels.js"

/** Milliseconds that a poll of DNS or of the app may take. A shorter interval lowers it, but never below `timeout`. */
const POLL_TIMEOUT = 10_000

/** Runs the app's own effect for each poll. */
const appSource = (
  list: Effect.Effect<unknown, unknown>,
  settings: NetworkSettings,
  run: Run,
  limit: number
): DiscoverySource<ServerEntry> => {
  let task: Task | undefined
  const reasonOf = (error: unknown): string =>
    error instanceof Error ? describeThrown(error) : `its source failed with ${kindOf(error)}`
  return {
    async poll() {
      let answer: ReadonlyArray<ServerEntry> | Fault = timedOut(limit)
      task = run(Effect.matchCause(Effect.flatMap(list, (given) => checked(() => settings.checkServers(given))), {
        onSuccess: (servers) => void (answer = servers),
        onFailure: (cause) => void (answer = fault("connection", reasonOf(Cause.squash(cause))))
      }))
      const cancel = setAwakeTimeout(limit, task.interrupt)
      await task.done
      cancel()
      return answer
    },
    cancel: () => task?.interrupt()
  }
}

/** Returns the source that the settings choose. */
export const sourceOf = (
  settings: NetworkSettings,
  { interval, source }: DiscoverySettings,
  runtime: LayerRuntime
): DiscoverySource<ServerEntry> => {
  const limit = Math.max(settings.timeout, Math.min(interval, POLL_TIMEOUT))
  if (source === "dns") return new DnsSource(settings.servers, limit)
  if (source !== "endpoint") return appSource(source, settings, runtime.run, limit)
  const { credentials, ...address } = settings.servers[0]!
  // The endpoint is always queried in ASCII over TCP, whichever protocol its nodes use.
  const open = channelFactory(
    { ...settings, protocol: { ...ascii(false), alternative: undefined }, udp: undefined },
    runtime,
    {
      ...address,
      credentials: settings.protocol.family === "text" ? credentials : undefined
    }
  )
  return new EndpointSource(() => open(() => {}))
}

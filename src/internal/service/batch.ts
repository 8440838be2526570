/** Runs the commands of `batch` concurrently, while preserving the order of those that share a key. */
import * as Effect from "effect/Effect"
import type { Command } from "../../Command.js"
import { STARTED_AT } from "../command/extras.js"
import { failure, success } from "../effect/core.js"
import { realNow } from "../engine/clock.js"
import { type Batch, type Execute, LAYER_INFO, type LayerInfo } from "./types.js"

/** The keys that a command names. The command has not been validated yet, so it may be anything. */
const keysOf = (command: Command): ReadonlyArray<unknown> => {
  const { entries, key, keys } = (command ?? {}) as { key?: unknown; keys?: unknown; entries?: unknown }
  // Check all three fields, since a command may also carry another command's fields.
  return [key, ...Array.isArray(keys) ? keys : [], ...Array.isArray(entries) ? entries.map((entry) => entry?.[0]) : []]
    .filter((name) => name !== undefined)
}

/**
 * Splits a batch into as few sequential rounds as preserve its order. The commands of a round start together, so a new
 * round begins at a command whose key an earlier one may still be using. A flush is a round of its own.
 *
 * @param mayBeOvertaken Whether a later command on the same key could overtake this one.
 */
export const inRounds =
  (round: Batch, mayBeOvertaken: (command: Command) => boolean, info: LayerInfo | undefined): Batch => (commands) => {
    const rounds: Array<Array<Command>> = []
    const busyKeys = new Set<unknown>()
    let afterFlush = true
    for (const command of commands) {
      const isFlush = command?._tag === "Flush"
      if (isFlush || afterFlush || (busyKeys.size > 0 && keysOf(command).some((key) => busyKeys.has(key)))) {
        rounds.push([])
        busyKeys.clear()
      }
      rounds.at(-1)!.push(command)
      afterFlush = isFlush
      if (mayBeOvertaken(command)) { for (const key of keysOf(command)) busyKeys.add(key) }
    }
    if (rounds.length === 1) return round(rounds[0]!)
    return Effect.suspend(() => {
      // The rounds share one deadline.
      const startedAt = realNow()
      const withStart = (command: Command) =>
        info?.deadline === undefined ? command : { ...command, [STARTED_AT]: startedAt }
      return Effect.map(
        Effect.forEach(rounds, (commands) => round(commands.map(withStart))),
        (results) => results.flat()
      )
    })
  }

/** Implements `batch` for an `execute` that may delay any command, as an interceptor can. */
export const batchOf = (execute: Execute): Batch => {
  const attempt = (command: Command) => Effect.match(execute(command), { onSuccess: success, onFailure: failure })
  const round: Batch = (commands) => Effect.forEach(commands, attempt, { concurrency: "unbounded" })
  return inRounds(round, () => true, execute[LAYER_INFO])
}

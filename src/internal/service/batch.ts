import * as Effect from "effect/Effect"
import type { Command } from "../../Command.js"
import { STARTED_AT } from "../command/extras.js"
import { failure, success } from "../effect/core.js"
import { realNow } from "../engine/clock.js"
import { type Batch, type Execute, TRAITS, type Traits } from "./types.js"

/** The keys that a command names. It has not been checked yet, so it may be anything. */
const keysOf = (command: Command): ReadonlyArray<unknown> => {
  const { entries, key, keys } = (command ?? {}) as { key?: unknown; keys?: unknown; entries?: unknown }
  // All three count, since a command may carry another command's fields.
  return [key, ...Array.isArray(keys) ? keys : [], ...Array.isArray(entries) ? entries.map((entry) => entry?.[0]) : []]
    .filter((name) => name !== undefined)
}

/**
 * Runs a batch in as few rounds as keep its order. The commands of a round start together, so a round ends before a
 * command whose key an earlier one may still be using, and a flush has a round to itself.
 *
 * @param mayLag Whether a later command on the same key could overtake this one.
 */
export const inRounds =
  (round: Batch, mayLag: (command: Command) => boolean, traits: Traits | undefined): Batch => (commands) => {
    const rounds: Array<Array<Command>> = []
    const lagging = new Set<unknown>()
    let afterFlush = true
    for (const command of commands) {
      const isFlush = command?._tag === "Flush"
      if (isFlush || afterFlush || (lagging.size > 0 && keysOf(command).some((key) => lagging.has(key)))) {
        rounds.push([])
        lagging.clear()
      }
      rounds.at(-1)!.push(command)
      afterFlush = isFlush
      if (mayLag(command)) { for (const key of keysOf(command)) lagging.add(key) }
    }
    if (rounds.length === 1) return round(rounds[0]!)
    return Effect.suspend(() => {
      // The rounds share one deadline.
      const since = realNow()
      const stamp = (command: Command) => traits?.deadline === undefined ? command : { ...command, [STARTED_AT]: since }
      return Effect.map(Effect.forEach(rounds, (commands) => round(commands.map(stamp))), (results) => results.flat())
    })
  }

/** A batch for an `execute` that may hold any command back, as an interceptor can. */
export const batchOf = (execute: Execute): Batch =>
  inRounds(
    (commands) =>
      Effect.forEach(
        commands,
        (command) => Effect.match(execute(command), { onSuccess: success, onFailure: failure }),
        {
          concurrency: "unbounded"
        }
      ),
    () => true,
    execute[TRAITS]
  )

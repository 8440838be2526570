/**
 * Deadlock detection. A lookup may read a cache, this one or another, so lookups can wait for each other in a cycle.
 * This builds the process's wait-for graph, and breaks each cycle by having one waiter run its own lookup.
 */
import { realNow } from "../../engine/clock.js"
import { globalValue } from "../../engine/global.js"
import type { LookupFiber } from "../lookup/fiber.js"
import type { CacheCaller, Waiter } from "./flight.js"

/** A lookup may not wait for a call that it has forked, so that becomes an edge only after so many milliseconds. */
const FORKED_CALL_DELAY = 1000

interface Edge {
  readonly waiter: Waiter<unknown, unknown, unknown>
  readonly cut: () => void
}

/** The cache calls that lookups have made, and the time from which each counts in the graph. */
const nested = globalValue(
  "nested calls",
  () => new Map<object, { readonly lookupFiber: LookupFiber; readonly from: number; edges(): Array<Edge> }>()
)
let nextInspection = 0

/** Whether a lookup reads, in its own fiber, a key that it is looking up. */
export const waitsForItself = <K, A, E>({ caller, flight }: Waiter<K, A, E>): boolean =>
  caller.parent !== undefined && caller.parent === flight.job?.lookupFiber && caller.parent.fiber === caller.fiber

/** Adds a call to the graph, if a lookup has made it. @param cut Detaches one of its waiters from its flight. */
export const trackNestedCall = <K, A, E>(
  caller: CacheCaller<K, A, E>,
  cut: (waiter: Waiter<K, A, E>) => void
): void => {
  const lookupFiber = caller.parent
  if (lookupFiber === undefined || !lookupFiber.isRunning) return
  nested.set(caller, {
    lookupFiber,
    from: lookupFiber.fiber === caller.fiber ? 0 : realNow() + FORKED_CALL_DELAY,
    edges: () =>
      caller.waiters.filter(({ isOpen }) => isOpen).map((waiter) => ({
        waiter: waiter as Edge["waiter"],
        cut: () => cut(waiter)
      }))
  })
}

/** Removes a finished call from the graph. */
export const untrackNestedCall = (caller: object): void => void nested.delete(caller)

/** Cuts one edge of each cycle, and marks the lookups that wait for another process. */
export const detectDeadlocks = (): void => {
  const now = realNow()
  if (nested.size === 0 || now < nextInspection) return
  const graph = new Map<LookupFiber, Array<Edge>>()
  for (const { edges, from, lookupFiber } of nested.values()) {
    if (now < from || !lookupFiber.isRunning) continue
    if (!graph.has(lookupFiber)) graph.set(lookupFiber, [])
    for (const edge of edges()) graph.get(lookupFiber)!.push(edge)
  }
  for (const lookupFiber of graph.keys()) walk(graph, lookupFiber)
  // However many lookups wait, detection takes at most 5% of the time.
  nextInspection = now + 20 * (realNow() - now)
}

/** Depth-first search without recursion. A visited lookup leaves the graph, so the time is linear. */
const walk = (graph: Map<LookupFiber, Array<Edge>>, start: LookupFiber): void => {
  const path = [start]
  const onPath = new Set(path)
  start.waitsOnOtherProcess = false
  while (path.length > 0) {
    const lookupFiber = path.at(-1)!
    const edge = graph.get(lookupFiber)!.at(-1)
    if (edge === undefined) {
      graph.delete(lookupFiber)
      onPath.delete(path.pop()!)
      continue
    }
    const { flight } = edge.waiter
    const next = flight.job?.lookupFiber
    if (next !== undefined && onPath.has(next)) {
      // Cutting a leader would interrupt its lookup. Every cycle has a follower: the waiter that closed it.
      const cycle = path.slice(path.lastIndexOf(next)).map((each) => graph.get(each)!.at(-1)!)
      cycle.findLast(({ waiter }) => waiter.flight.leader !== waiter)?.cut()
    } else if (next !== undefined && graph.has(next)) {
      next.waitsOnOtherProcess = false
      onPath.add(next)
      path.push(next)
      continue
    }
    flight.hasDependentLookup = true
    lookupFiber.waitsOnOtherProcess ||= flight.state._tag === "Polling" || flight.waitsOnOtherProcess
    graph.get(lookupFiber)!.pop()
  }
}

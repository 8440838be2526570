/** The open flights of one cache, and the one timer that looks after them. */
import { clearTimer, realNow, setInterval } from "../../engine/clock.js"
import type { Flight, FlightRef, Times } from "./flight.js"

/** Milliseconds between two looks at the lookups that are running. */
const TICK = 50

/** A flight is here until it has failed, is done, or is past `lockFor`. */
export class FlightRegistry<K, A, E> {
  /** Milliseconds, without those in which the process was frozen. */
  awake = 0
  /** For each item, the newest. */
  private readonly byFlightKey = new Map<string, FlightRef<K, A, E>>()
  private readonly all = new Set<FlightRef<K, A, E>>()
  private timer: NodeJS.Timeout | undefined
  private tickedAt = 0

  constructor(readonly settings: Times, private readonly onTick: (flights: Array<Flight<K, A, E>>) => void) {}

  at(flightKey: string): Flight<K, A, E> | undefined {
    return this.byFlightKey.get(flightKey)?.flight
  }

  add({ flightKey, ref }: Flight<K, A, E>): void {
    this.byFlightKey.set(flightKey, ref)
    this.all.add(ref)
    if (this.timer !== undefined) return
    this.tickedAt = realNow()
    this.timer = setInterval(this.tick, TICK).unref()
  }

  remove({ flightKey, ref }: Flight<K, A, E>): void {
    ref.flight = undefined
    if (this.byFlightKey.get(flightKey) === ref) this.byFlightKey.delete(flightKey)
    if (!this.all.delete(ref) || this.all.size > 0) return
    clearTimer(this.timer)
    this.timer = undefined
  }

  /** Keeps the process alive until only background refreshes are left. */
  keepAlive(): void {
    this.timer?.ref()
  }

  private readonly tick = (): void => {
    const now = realNow()
    this.awake += Math.min(now - this.tickedAt, 4 * TICK)
    this.tickedAt = now
    const flights = Array.from(this.all, (ref) => ref.flight!)
    if (!flights.some(({ waiters }) => [...waiters].some(({ caller }) => !caller.kind.background))) this.timer?.unref()
    this.onTick(flights)
  }
}

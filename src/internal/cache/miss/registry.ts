/** The active flights of one cache, by key, and the one timer that sends them all their `Tick` events. */
import { clearTimer, realNow, setInterval } from "../../engine/clock.js"
import type { Flight, FlightRef, Times } from "./flight.js"

/** In milliseconds. */
const TICK = 50

/** A flight stays registered until it has failed, is done, or is past `lockFor`. */
export class FlightRegistry<K, A, E> {
  /** A clock in milliseconds that leaves out any time for which the process was blocked or suspended. */
  awake = 0
  /** The newest flight of each key. */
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

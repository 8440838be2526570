import { clearTimer, realNow, setInterval } from "../engine/clock.js"
import { Flight, type Job, type Seat } from "./flight.js"
import type { Want } from "./want.js"

/** Milliseconds between two looks at the flights, and between two signs of life from a slow one. */
const [TICK, BEAT] = [50, 500]

/** How long a lookup may be parked, or a result wait for the rest of its `getMany`, before something is done. */
const PATIENCE = 100

let lastParkedAt = -Infinity

/** Whether a lookup in this process is parked in a batch, which any caller that waits may be holding up. */
export const anyParked = (): boolean => realNow() - lastParkedAt < BEAT

/** The flights of one cache. One timer looks after them all, and runs only while there are any. */
export class Flights<K, A, E> {
  private readonly bySlot = new Map<string, Seat<K, A, E>>()
  private readonly active = new Set<Seat<K, A, E>>()
  private timer: NodeJS.Timeout | undefined
  private tickedAt = 0

  /** @param signal Tells other processes which flights are alive, and which they should no longer wait for. */
  constructor(
    private readonly lockFor: number,
    private readonly signal: (alive: Array<Flight<K, A, E>>, overdue: Array<Flight<K, A, E>>) => void
  ) {}

  /** The flight that later callers may follow. */
  at(slot: string): Flight<K, A, E> | undefined {
    return this.bySlot.get(slot)?.flight
  }

  open(want: Want<K, A>, job: Job<K, A, E>, background: boolean): Flight<K, A, E> {
    const flight = new Flight(want, job, background)
    this.bySlot.set(want.slot, flight.seat)
    this.active.add(flight.seat)
    if (this.timer === undefined) {
      this.tickedAt = realNow()
      this.timer = setInterval(this.tick, TICK).unref()
    }
    if (!background) this.timer.ref()
    return flight
  }

  /** Later callers start afresh. Those that follow already get its result. */
  forget(slot: string): void {
    this.bySlot.delete(slot)
  }

  /** Takes no more followers. */
  hide(flight: Flight<K, A, E>): void {
    if (this.at(flight.want.slot) === flight) this.forget(flight.want.slot)
  }

  /** Sends the followers to read again, unless the result is in. */
  drop(flight: Flight<K, A, E>): void {
    this.hide(flight)
    flight.dropped = true
    flight.wake()
  }

  close(flight: Flight<K, A, E>): void {
    this.drop(flight)
    this.active.delete(flight.seat)
    flight.seat.flight = undefined
    if (this.active.size > 0) return
    clearTimer(this.timer)
    this.timer = undefined
  }

  isOpen(flight: Flight<K, A, E>): boolean {
    return flight.seat.flight !== undefined
  }

  private readonly tick = (): void => {
    const now = realNow()
    // Time in which the process was frozen counts against no lookup.
    const passed = Math.min(now - this.tickedAt, 4 * TICK)
    this.tickedAt = now
    const [alive, overdue]: [Array<Flight<K, A, E>>, Array<Flight<K, A, E>>] = [[], []]
    const landed = new Map<Job<K, A, E>, Array<Flight<K, A, E>>>()
    let awaited = false
    for (const seat of this.active) {
      const flight = seat.flight!
      awaited ||= !flight.background
      if (flight.dropped || flight.stage === "claiming" || flight.stage === "polling") continue
      if ((flight.age += passed) >= this.lockFor && flight.outcome === undefined) {
        this.drop(flight)
        overdue.push(flight)
        continue
      }
      if (flight.age >= Math.min(BEAT, this.lockFor / 2) && now - flight.beatAt >= BEAT) {
        flight.beatAt = now
        alive.push(flight)
      }
      if (flight.outcome === undefined) this.checkParked(flight, passed, now)
      else if (!flight.storing && (flight.landedFor += passed) >= PATIENCE) {
        landed.set(flight.job, landed.get(flight.job) ?? []).get(flight.job)!.push(flight)
      }
    }
    if (!awaited) this.timer?.unref()
    if (alive.length + overdue.length > 0) this.signal(alive, overdue)
    for (const [job, flights] of landed) job.flush?.(flights)
  }

  private checkParked(flight: Flight<K, A, E>, passed: number, now: number): void {
    if (!flight.work?.parked) return
    lastParkedAt = now
    if (flight.stalled !== "no" || (flight.parkedFor += passed) < PATIENCE) return
    flight.stalled = "yes"
    flight.wake()
  }
}

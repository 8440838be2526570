/** The items that a failed `set` or invalidation may have left behind. They are removed once the server is back. */
import * as Effect from "effect/Effect"
import type { Delete } from "../../../Command.js"
import type { KeyOptions } from "../../../Item.js"
import type { MemcachedError } from "../../../MemcachedError.js"
import type { Operations } from "../../../Operations.js"
import { errorOf, type Outcome } from "../../command/result.js"
import type { AnyFiber, CapturedContext } from "../../effect/fibers.js"
import { setTimeout } from "../../engine/clock.js"
import { isDirect, sendThrough } from "../../service/send.js"
import type { Tasks } from "../../service/tasks.js"
import type { Reports } from "../reports.js"

const MAX_DEBTS = 10_000

/** The client and the services to delete with. An interceptor may make another key of a slot for each caller. */
export interface Payer {
  readonly client: Operations
  readonly captured: CapturedContext
}

interface Debt extends Payer {
  readonly slot: string
  /** The try that is under way. It gives why it has failed, if it has. */
  payment?: Promise<MemcachedError | undefined> | undefined
  /** Whether another write has failed since that try was sent. */
  isNewer?: boolean
}

/** A delete that is refused before it gets to a server would be refused for ever, and counts as done. */
const faultIn = (outcome: Outcome): MemcachedError | undefined => {
  const error = errorOf(outcome)
  return error !== undefined && "server" in error ? error : undefined
}

/** The debts of one cache, or of the tags of one layer. */
export class Debts {
  private readonly bySlot = new Map<string, Set<Debt>>()
  private count = 0
  private timer: NodeJS.Timeout | undefined

  /** @param layer The tries end when that closes. */
  constructor(
    private readonly layer: Tasks | undefined,
    private readonly reports: Reports,
    private readonly options?: KeyOptions
  ) {}

  removal(key: string): Delete {
    return { _tag: "Delete", key, ...this.options }
  }

  has(slot: string): boolean {
    return this.count > 0 && this.bySlot.has(slot)
  }

  hasAny(slots: ReadonlyArray<string>): boolean {
    return this.count > 0 && slots.some((slot) => this.bySlot.has(slot))
  }

  add(slot: string, payer: Payer, by: AnyFiber): void {
    const debts = this.bySlot.get(slot) ?? new Set()
    for (const debt of debts) if (isDirect(debt.client) && isDirect(payer.client)) return void (debt.isNewer = true)
    if (this.count >= MAX_DEBTS) return this.reports.overflow(MAX_DEBTS, by)
    this.bySlot.set(slot, debts.add({ ...payer, slot }))
    this.count++
    this.tryLater()
  }

  /** Tries to remove the entries of those slots. Gives why not, for each that is still owed. */
  pay(slots: ReadonlyArray<string>): Effect.Effect<ReadonlyMap<string, MemcachedError>> {
    return Effect.promise(() => this.payAll(slots))
  }

  private async payAll(slots: ReadonlyArray<string>): Promise<ReadonlyMap<string, MemcachedError>> {
    const debts = slots.flatMap((slot) => [...this.bySlot.get(slot) ?? []])
    const problems = await Promise.all(debts.map((debt) => debt.payment ??= this.payOne(debt)))
    return new Map(problems.flatMap((problem, index) => problem === undefined ? [] : [[debts[index]!.slot, problem]]))
  }

  private async payOne(debt: Debt): Promise<MemcachedError | undefined> {
    const { client, captured, slot } = debt
    debt.isNewer = false
    const problem = await new Promise<MemcachedError | undefined>((resolve) =>
      sendThrough(client)([this.removal(slot)], captured, ([outcome]) => resolve(faultIn(outcome!)))
    )
    if (problem === undefined && debt.isNewer) return this.payOne(debt)
    debt.payment = undefined
    if (problem !== undefined) return problem
    const debts = this.bySlot.get(slot)!
    debts.delete(debt)
    if (debts.size === 0) this.bySlot.delete(slot)
    this.count--
    return undefined
  }

  private tryLater(): void {
    if (this.timer !== undefined || this.count === 0) return
    const retry = async (): Promise<void> => {
      if (this.layer?.closed) return
      await this.payAll([...this.bySlot.keys()])
      this.timer = undefined
      this.tryLater()
    }
    // The more there are, the more a try costs.
    this.timer = setTimeout(retry, 100 + this.count / 10).unref()
  }
}

/** Tracks background fibers, so that closing a scope interrupts them and waits for them. */
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Scope from "effect/Scope"
import type { Task } from "../effect/fibers.js"

/** A set of background fibers that end together. */
export class Tasks {
  closed = false
  private readonly running = new Set<Task>()

  adopt(task: Task): void {
    this.running.add(task)
    void task.done.then(() => this.running.delete(task))
  }

  /** Interrupts every task, and waits for its finalizers. */
  readonly close: Effect.Effect<void> = Effect.suspend(() => {
    this.closed = true
    const tasks = [...this.running]
    for (const task of tasks) task.interrupt()
    return tasks.length === 0
      ? Effect.void
      : Effect.asVoid(Effect.promise(() => Promise.all(tasks.map(({ done }) => done))))
  })
}

/** Makes a `Tasks` that closes with the caller's scope, if there is one. */
export const scopedTasks: Effect.Effect<Tasks> = Effect.flatMap(Effect.serviceOption(Scope.Scope), (scope) => {
  const tasks = new Tasks()
  return Option.isSome(scope) ? Effect.as(Scope.addFinalizer(scope.value, tasks.close), tasks) : Effect.succeed(tasks)
})

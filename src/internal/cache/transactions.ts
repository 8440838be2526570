/** Detects a transaction of Effect's SQL clients. One shows among a fiber's services, so no import is needed. */
import * as Effect from "effect/Effect"
import { contextOf, serviceKeys } from "../effect/core.js"
import { type AnyFiber, withFiber } from "../effect/fibers.js"

/** The drivers for libSQL and for Durable Objects have keys of their own. */
const TRANSACTION = /^@?effect\/sql.*\/(TransactionConnection|LibsqlTransaction|SqliteTransaction)(\/|$)/

/** Whether the service with that key is a transaction. */
export const isTransaction = (key: string): boolean => TRANSACTION.test(key)

/** Whether the fiber runs in a transaction. */
export const hasTransaction = (fiber: AnyFiber): boolean => serviceKeys(contextOf(fiber)).some(isTransaction)

/** The default of `isolated`. */
export const inTransaction: Effect.Effect<boolean> = withFiber((fiber) => Effect.succeed(hasTransaction(fiber)))

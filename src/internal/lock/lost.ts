/** The error of `MemcachedLock`. */
import * as Schema from "effect/Schema"
import { brand } from "../effect/brand.js"
import { showMessages } from "../effect/schemas.js"
import { quote } from "../input/quote.js"

/** The lock was lost, or could not be renewed, while its work ran. It is not part of the `MemcachedError` union. */
export class LockLost extends Schema.TaggedError<LockLost>()("LockLost", {
  key: Schema.String,
  reason: Schema.String
}) {
  override get message(): string {
    return `The lock ${quote(this.key)} was lost: ${this.reason}. Its work may be partly or wholly done, and another `
      + "process may hold the lock now. Run the work again if that is safe. If this recurs, check the server, or raise ttl."
  }
}
showMessages([LockLost])
brand(LockLost, LockLost.identifier)

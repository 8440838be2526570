// Effect's SQL client, and what it needs, on this major.
import * as Reactivity from "@effect/experimental/Reactivity"

export { SqlClient, Statement } from "@effect/sql"
export { Reactivity }

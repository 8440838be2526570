// Effect 3's SQL client, and the modules that it needs.
import * as Reactivity from "@effect/experimental/Reactivity"

export { SqlClient, Statement } from "@effect/sql"
export { Reactivity }

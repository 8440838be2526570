// Effect 4's SQL client, and the modules that it needs.
export { Reactivity } from "effect/reactivity"
export { SqlClient, Statement } from "effect/sql"

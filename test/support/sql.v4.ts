// Effect's SQL client, and what it needs, on this major.
export { Reactivity } from "effect/reactivity"
export { SqlClient, Statement } from "effect/sql"

import { LibsqlClient } from "@effect/sql-libsql"
import { Config, Effect, Layer } from "effect"
import { SqlClient } from "effect/sql"

const Sqlite = LibsqlClient.layerConfig({
  url: Config.String("DATABASE_URL").pipe(Config.withDefault("file:shop.db")),
  // One connection, so that the pragma below holds for every query.
  concurrency: Config.succeed(1)
})

const setUp = Effect.gen(function*() {
  const sql = yield* SqlClient.SqlClient
  // Waits for another process's write, where SQLite would fail at once.
  yield* sql`PRAGMA busy_timeout = 5000`
  yield* sql`CREATE TABLE IF NOT EXISTS products (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, category TEXT NOT NULL, cents INTEGER NOT NULL
  )`
  yield* sql`INSERT OR IGNORE INTO products VALUES
    (1, 'Desk lamp', 'lamps', 2900), (2, 'Floor lamp', 'lamps', 7900), (3, 'Stool', 'chairs', 3500)`
})

/** A SQLite file with three products in it. Several processes can share it. */
export const Database = Layer.effectDiscard(setUp).pipe(Layer.provideMerge(Sqlite))

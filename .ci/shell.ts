// Commands that must succeed.
import assert from "node:assert/strict"
import { spawnSync } from "node:child_process"

/** Runs a command with these further variables, and gives its output. Throws with that output if it fails. */
export const sh = (command: string, cwd: string, variables: NodeJS.ProcessEnv = {}, timeout = 900_000) => {
  const env = { ...process.env, ...variables }
  const { error, status, stderr, stdout } = spawnSync(command, { cwd, shell: true, encoding: "utf8", timeout, env })
  assert.equal(status, 0, `${command} failed in ${cwd}: ${error?.message ?? ""}\n${stdout}${stderr}`)
  return { stdout, all: stdout + stderr }
}

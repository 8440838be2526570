// Loaded ahead of the feed example, which starts whatever `memcached` is on PATH. It puts the tests' own there.
import { delimiter, dirname } from "node:path"
import { obtain, program } from "./programs.js"

obtain(["memcached"])
const { env, path } = program("memcached")
Object.assign(process.env, env, { PATH: [process.env.PATH, dirname(path)].join(delimiter) })

// Puts the tests' `memcached` on PATH. It is preloaded for the feed example, which starts whichever one it finds there.
import { delimiter, dirname } from "node:path"
import { obtain, program } from "./programs.js"

obtain(["memcached"])
const { env, path } = program("memcached")
Object.assign(process.env, env, { PATH: [process.env.PATH, dirname(path)].join(delimiter) })

// Runs code against the real memcached clients of PHP and Python.
import { execFileSync } from "node:child_process"
import { readdirSync } from "node:fs"
import { otherClients } from "./programs.js"

/** Runs PHP with `$m` connected to the server, and returns its output. */
export const php = (port: number, code: string) => {
  const { path, root } = otherClients.php()
  const extensions = readdirSync(`${root}/usr/lib/php`).find((name) => /^\d{8}$/.test(name))
  const settings = [
    `extension_dir=${root}/usr/lib/php/${extensions}`,
    ...["igbinary", "msgpack", "memcached"].map((name) => `extension=${name}`)
  ]
  const start =
    `$m = new Memcached(); $m->addServer("127.0.0.1", ${port}); $m->setOption(Memcached::OPT_SERIALIZER, Memcached::SERIALIZER_JSON_ARRAY);`
  return execFileSync(path, ["-n", ...settings.flatMap((setting) => ["-d", setting]), "-r", start + code], {
    encoding: "utf8"
  })
}

/** Runs Python with pylibmc as `m` and pymemcache as `p`, and returns its output. */
export const python = (port: number, code: string) => {
  const start = `import json, pylibmc, pymemcache, pymemcache.serde
m = pylibmc.Client(["127.0.0.1:${port}"])
p = pymemcache.Client(("127.0.0.1", ${port}), serde=pymemcache.serde.pickle_serde, default_noreply=False)
`
  return execFileSync(otherClients.python().path, ["-X", "utf8", "-c", start + code], { encoding: "utf8" })
}

// Certificates and servers for the tests of TLS and authentication.
import { execFileSync } from "node:child_process"
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "./effect.js"
import { program } from "./programs.js"
import { memcached, tempFolder } from "./servers.js"

/** The password of the user on a `loginServer`. */
export const PASSWORD = "hunter2-é"

const run = (name, cwd: string, command: string, input?: string) =>
  execFileSync(program(name).path, command.split(" "), { cwd, input, env: program(name).env, stdio: "pipe" })

/** A private CA, with a server certificate for `localhost` and a client certificate. */
export const certificatesIn = (folder: string) => {
  const issue = (name: string, more = "") =>
    run(
      "openssl",
      folder,
      `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=${name} `
        + `-keyout ${name}.key -out ${name}.pem${more}`
    )
  issue("ca")
  // By default OpenSSL marks leaf certificates as CAs too, which Deno rejects.
  const leaf = " -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
  issue("server", `${leaf} -addext subjectAltName=DNS:localhost`)
  issue("client", leaf)
  const pair = (name: string) => ({
    cert: readFileSync(join(folder, `${name}.pem`)),
    key: readFileSync(join(folder, `${name}.key`))
  })
  const args = ["-Z", "-o", `ssl_chain_cert=${folder}/server.pem,ssl_key=${folder}/server.key`]
  return {
    ca: pair("ca").cert,
    client: pair("client"),
    server: pair("server"),
    args,
    mutualArgs: [...args, "-o", `ssl_verify_mode=2,ssl_ca_cert=${folder}/ca.pem`]
  }
}

/** As `certificatesIn`, in a folder that is removed when the scope closes. */
export const certificates = Effect.map(tempFolder, certificatesIn)

/**
 * A server that requires the user `bob@test`: by SASL for the binary layer, otherwise by text-protocol authentication.
 */
export const loginServer = (layer: string, args: Array<string> = []) =>
  Effect.flatMap(tempFolder, (folder) => {
    if (layer !== "binary") {
      writeFileSync(join(folder, "users"), `bob@test:${PASSWORD}\n`)
      return memcached({ args: ["-Y", join(folder, "users"), ...args] })
    }
    writeFileSync(join(folder, "memcached.conf"), `mech_list: plain\nsasldb_path: ${folder}/sasldb2\n`)
    run("saslpasswd2", folder, `-p -c -a memcached -u test -f ${folder}/sasldb2 bob`, PASSWORD)
    return memcached({ args: ["-S", ...args], env: { SASL_CONF_PATH: folder } })
  })

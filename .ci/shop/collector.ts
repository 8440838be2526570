// An OTLP collector on loopback, which keeps all that it gets.
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { text } from "node:stream/consumers"

interface Span {
  name: string
  traceId: string
  startTimeUnixNano: string
  endTimeUnixNano: string
}

interface Log {
  timeUnixNano: string
  body: { stringValue?: string }
}

/** Starts one. It keeps no process alive. */
export const startCollector = async () => {
  const bodies: Array<string> = []
  const server = createServer((request, response) =>
    text(request).then((body) => (bodies.push(body), response.end("{}")), () => {})
  )
  await once(server.listen(0, "127.0.0.1").unref(), "listening")
  const all = <A>(signal: string, records: string): Array<A> =>
    bodies.flatMap((body) => JSON.parse(body)[`resource${signal}`] ?? [])
      .flatMap((resource) => resource[`scope${signal}`]).flatMap((scope) => scope[records])
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    everything: () => bodies.join("\n"),
    spans: () => all<Span>("Spans", "spans"),
    logs: () => all<Log>("Logs", "logRecords"),
    metrics: () => all<{ name: string }>("Metrics", "metrics")
  }
}

/**
 * Lists one server's keys with `lru_crawler metadump`, on a dedicated connection. There is no backpressure, whatever
 * the consumer's pace: a crawler that cannot write holds a lock, and stalls the server's other clients.
 */
import { clearTimer, setTimeout } from "../clock.js"
import type { ByteString } from "../protocol/bytes.js"
import { Queue } from "../protocol/queue.js"
import { CLOSED, fault, type ListedItem, type Reply } from "../protocol/reply.js"
import { type Receiver, Request } from "../protocol/request.js"
import type { Channel } from "../transport/channel.js"
import type { Cursor } from "./backend.js"

const PAGE_SIZE = 1024

/** The consumer gets nothing until the dump has ended or this much is buffered, so its work cannot delay our reads. */
const PREFETCH_BYTES = 32 * 1024 * 1024

/** The most bytes of keys that may wait for the consumer. */
const MAX_UNREAD = 256 * 1024 * 1024

/** The mean delay before a busy crawler is asked again, in milliseconds. */
const BUSY_RETRY_DELAY = 15

/** Items packed into a tenth of the memory that objects would take. */
interface Page {
  readonly keys: ByteString
  /** For each item: the length of its key, its expiry in seconds or 0, and its size. */
  readonly numbers: Uint32Array
}

const pack = (items: ReadonlyArray<ListedItem>): Page => ({
  keys: items.map(({ key }) => key).join(""),
  numbers: Uint32Array.from(items.flatMap(({ expiresAt, key, size }) => [key.length, expiresAt / 1000, size]))
})

const unpack = ({ keys, numbers }: Page): Array<ListedItem> => {
  let at = 0
  return Array.from({ length: numbers.length / 3 }, (_, i) => ({
    kind: "listed",
    key: keys.slice(at, at += numbers[3 * i]!),
    expiresAt: 1000 * numbers[3 * i + 1]! || Infinity,
    size: numbers[3 * i + 2]!
  }))
}

const sizeOf = ({ keys, numbers }: Page): number => keys.length + numbers.byteLength

/** A `Cursor` over one server's dump. */
export class Dump implements Cursor, Receiver {
  sent = false
  private channel: Channel | undefined
  private readonly items: Array<ListedItem> = []
  private readonly pages = new Queue<Page>()
  private unread = 0
  private flowing = false
  private ending: Reply | undefined
  private consumer: ((page: Array<ListedItem> | Reply) => void) | undefined
  private timer: NodeJS.Timeout | undefined
  private stopped = false

  /** @param busyRetryMillis How long to keep retrying while the server runs another crawl. */
  constructor(
    private readonly prefix: ByteString,
    private busyRetryMillis: number,
    private readonly limit: number = MAX_UNREAD
  ) {}

  /** Starts the dump on a channel, or ends it with the given reply if there is no channel. */
  start(channel: Channel | Reply): void {
    if ("kind" in channel) return this.end(channel)
    this.channel = channel
    // Crawling the hash table visits every item once. Crawling the LRU lists misses items that move.
    if (this.stopped) channel.abort(CLOSED)
    else this.requestDump("hash")
  }

  next(then: (page: Array<ListedItem> | Reply) => void): void {
    this.consumer = then
    this.deliver()
  }

  stop(): void {
    this.stopped = true
    clearTimer(this.timer)
    this.channel?.abort(CLOSED)
  }

  abandoned(): boolean {
    return this.stopped
  }

  receive(reply: Reply, request: Request): void {
    this.sent ||= request.sent
    if (reply.kind === "listed") return this.addItem(reply)
    const reason = reply.kind === "error" ? reply.reason : ""
    // Before 1.6.9 only the LRU lists can be crawled.
    if (reason.startsWith("BADCLASS") && request.key === "hash") return this.requestDump("all")
    if (!/^BUSY|try again later/.test(reason) || (this.busyRetryMillis -= BUSY_RETRY_DELAY) < 0) return this.end(reply)
    this.timer = setTimeout(() => this.requestDump(request.key), BUSY_RETRY_DELAY * (0.5 + Math.random()))
  }

  private requestDump(mode: string): void {
    this.channel!.submit(new Request("dump", mode).to(this))
  }

  private addItem(item: ListedItem): void {
    if (this.ending !== undefined || item.key.length <= this.prefix.length || !item.key.startsWith(this.prefix)) return
    if (this.items.push(item) < PAGE_SIZE) return
    this.closePage()
    if (this.unread <= this.limit) return this.deliver()
    this.channel!.abort(fault("protocol", `over ${this.limit} bytes of keys wait for their consumer`))
  }

  private closePage(): void {
    const page = pack(this.items.splice(0))
    this.pages.push(page)
    this.unread += sizeOf(page)
    this.flowing ||= this.unread >= PREFETCH_BYTES
  }

  private end(reply: Reply): void {
    if (this.items.length > 0) this.closePage()
    this.ending = reply
    this.flowing = true
    this.channel?.close()
    this.deliver()
  }

  private deliver(): void {
    const { consumer, ending } = this
    if (consumer === undefined || !this.flowing || (this.pages.length === 0 && ending === undefined)) return
    this.consumer = undefined
    const page = this.pages.shift()
    if (page === undefined) return consumer(ending!)
    this.unread -= sizeOf(page)
    consumer(unpack(page))
  }
}

import type { Dial, Wire } from "./wire.js"

/** Delays dialling until `ready` resolves. Does not dial if the wire was destroyed meanwhile. */
export const dialAfter = (ready: Promise<unknown>, dial: Dial): Dial => (events) => {
  let wire: Wire | undefined
  let destroyed = false
  return {
    get buffered() {
      return wire?.buffered ?? 0
    },
    get hasHiddenBuffers() {
      return wire?.hasHiddenBuffers ?? false
    },
    released: ready.then(() => destroyed ? undefined : (wire = dial(events)).released),
    write: (bytes) => wire!.write(bytes),
    destroy() {
      destroyed = true
      wire?.destroy()
    }
  }
}

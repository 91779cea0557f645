// If a request is signed without x-amz-content-sha256, its body must be read and hashed before the signature can be
// checked. Anyone who knows a key id can cause that, so such bodies get a few slots of their own. They stay out of
// the memory budget, where slow senders would hold up authenticated transfers.

import { VarveError } from "../../shared/errors.ts";
import { SECOND } from "../../shared/time.ts";
import { KiB } from "../core/bytes.ts";
import { incompleteBody, type WireBody } from "./signing/body.ts";

/** Bodies up to this size need no slot. A request's headers may take as much memory. */
const SMALL_BYTES = 64 * KiB;
const MAX_SLOTS = 4;
const TIMEOUT_MS = 30 * SECOND;

/** Slots expire, because a cancelled request never runs its `finally`. */
const slots = new Set<{ until: number }>();

export async function hashAhead(body: Pick<WireBody, "length" | "hash">): Promise<string> {
  if (body.length !== null && body.length <= SMALL_BYTES) return body.hash();
  for (const slot of slots) if (slot.until < Date.now()) slots.delete(slot);
  if (slots.size >= MAX_SLOTS) {
    throw new VarveError("SlowDown", "Too many bodies lack x-amz-content-sha256. Send it, or try again.");
  }
  const slot = { until: Date.now() + TIMEOUT_MS };
  const { promise: late, reject } = Promise.withResolvers<never>();
  const timer = setTimeout(
    () =>
      reject(incompleteBody(`A body without x-amz-content-sha256 has ${TIMEOUT_MS / SECOND} s to arrive.`)),
    TIMEOUT_MS,
  );
  slots.add(slot);
  try {
    return await Promise.race([body.hash(), late]);
  } finally {
    clearTimeout(timer);
    slots.delete(slot);
  }
}

// A signer that does not declare its body's hash makes us hold the body before its signature can be checked.
// Key ids are no secret, so anyone can ask for that. Such bodies have a few places of their own, apart from
// the memory budget, where slow ones would hold up every proven transfer.

import { VarveError } from "../../shared/errors.ts";
import { SECOND } from "../../shared/time.ts";
import { KiB } from "../core/bytes.ts";
import { incompleteBody, type WireBody } from "./signing/body.ts";

/** No more than a request's headers may take. */
const SMALL_BYTES = 64 * KiB;
const MAX_HELD = 4;
const PATIENCE_MS = 30 * SECOND;

/** Places lapse, because a cancelled request never runs its clean-up. */
const held = new Set<{ until: number }>();

export async function hashAhead(body: Pick<WireBody, "length" | "hash">): Promise<string> {
  if (body.length !== null && body.length <= SMALL_BYTES) return body.hash();
  for (const place of held) if (place.until < Date.now()) held.delete(place);
  if (held.size >= MAX_HELD) {
    throw new VarveError("SlowDown", "Too many bodies lack x-amz-content-sha256. Send it, or try again.");
  }
  const place = { until: Date.now() + PATIENCE_MS };
  const { promise: late, reject } = Promise.withResolvers<never>();
  const timer = setTimeout(
    () =>
      reject(incompleteBody(`A body without x-amz-content-sha256 has ${PATIENCE_MS / SECOND} s to arrive.`)),
    PATIENCE_MS,
  );
  held.add(place);
  try {
    return await Promise.race([body.hash(), late]);
  } finally {
    clearTimeout(timer);
    held.delete(place);
  }
}

import type { VNode } from "preact";
import type { Stats } from "../../contract/storage.ts";
import { bytes, count, dollars, percent, savedShare } from "../lib/format.ts";
import { Figure } from "../ui/values.tsx";

/** R2's list price for standard storage. */
const DOLLARS_PER_GB_MONTH = 0.015;

export function Savings({ stats }: { stats: Stats }): VNode {
  const { total_size, compressed_size, object_count, delta_objects } = stats;
  const saved = Math.max(0, stats.space_saved);
  return (
    <div class="figures">
      <Figure
        name="Saved"
        value={percent(savedShare(total_size, compressed_size))}
        note={`${bytes(saved)} less to store`}
      />
      <Figure name="Original" value={bytes(total_size)} note={count(object_count, "object")} />
      <Figure
        name="Stored"
        value={bytes(compressed_size)}
        note={`${count(delta_objects, "object")} as deltas`}
      />
      <Figure
        name="Saved a month"
        value={dollars((saved / 1e9) * DOLLARS_PER_GB_MONTH)}
        note={`at R2's $${DOLLARS_PER_GB_MONTH} a GB`}
      />
    </div>
  );
}

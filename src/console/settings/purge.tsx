import type { VNode } from "preact";
import { purge } from "../../client/index.ts";
import type { PurgeStatus } from "../../contract/maintenance.ts";
import { client, get } from "../lib/api.ts";
import { bytes, count } from "../lib/format.ts";
import { useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { confirmFirst } from "../ui/dialog.tsx";
import { Loaded } from "../ui/feedback.tsx";

function isPurging({ retained }: PurgeStatus): boolean {
  return retained.some(({ purging }) => purging);
}

export function Purge({ bucket }: { bucket: string }): VNode {
  const loaded = useResource(() => get<PurgeStatus>(["admin", "purge"], { bucket }), [bucket], isPurging);
  const offerPurge = (): void =>
    confirmFirst({
      title: "Purge deleted bytes?",
      consequence: "Files that depend on them are repacked in the background, and stay readable.",
      action: "Purge",
      run: () => purge(client, { bucket }).then(() => "Started the purge."),
    });

  return (
    <Loaded from={loaded}>
      {(status) =>
        status.retained.length === 0 ? (
          <p class="placeholder">No deleted file is being kept for deltas.</p>
        ) : (
          <div class="row spread">
            <p>
              Kept for deltas: {status.next && "over "}
              {count(status.retained.length, "deleted file")},{" "}
              {bytes(status.retained.reduce((sum, { size }) => sum + size, 0))}.
            </p>
            <Button onClick={offerPurge}>{isPurging(status) ? "Purging…" : "Purge"}</Button>
          </div>
        )
      }
    </Loaded>
  );
}

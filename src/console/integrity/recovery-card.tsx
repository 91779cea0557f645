import type { VNode } from "preact";
import { recover } from "../../client/index.ts";
import type { RecoveryStatus } from "../../contract/maintenance.ts";
import { client, get } from "../lib/api.ts";
import { number } from "../lib/format.ts";
import { readyValue, refresh, useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Card } from "../ui/layout.tsx";
import { Facts, Time } from "../ui/values.tsx";

/** Shown only when the index needs a recovery or has had one. */
export function RecoveryCard(): VNode | null {
  const status = readyValue(useResource(() => get<RecoveryStatus>(["admin", "recovery"])));
  if (!status?.halted && !status?.phase) return null;
  const { halted, phase, began_at, totals } = status;
  return (
    <Card
      title="Recovery"
      about="Rebuilds the index (the D1 database) from its snapshot and its log of changes in R2. Sign in as root, and keep this page open while it runs. For the full report, run varve admin recover --status."
      actions={
        (halted || phase !== "done") && (
          <Button kind="primary" onClick={() => recover(client, { onStep: refresh })}>
            Recover the index
          </Button>
        )
      }
    >
      {phase && (
        <Facts
          facts={[
            ["Started", <Time key="start" at={began_at} />],
            ["Phase", phase],
            ["From the snapshot", number(status.snapshot_versions)],
            ["Salvaged", number(totals.salvaged)],
            ["Lost", number(totals.lost)],
            ["Not restored", number(totals["not-restored"])],
            ["Unexplained R2 objects", number(status.unexplained_blobs)],
          ]}
        />
      )}
    </Card>
  );
}

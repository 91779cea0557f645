import type { VNode } from "preact";
import { startSnapshot } from "../../client/index.ts";
import type { EncryptionStatus, SnapshotStatus } from "../../contract/maintenance.ts";
import { client } from "../lib/api.ts";
import { bytes, count, number } from "../lib/format.ts";
import { readyValue, refresh } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Badge, Loaded } from "../ui/feedback.tsx";
import { Card, Page } from "../ui/layout.tsx";
import { type Fact, Facts, Time } from "../ui/values.tsx";
import { DamageCard } from "./damage-card.tsx";
import { MaintenanceButton } from "./maintenance.tsx";
import { RecoveryCard } from "./recovery-card.tsx";
import { ScrubCard } from "./scrub-card.tsx";
import { useMaintenanceStatus } from "./status.ts";

function SnapshotCard({ status: { latest, running } }: { status: SnapshotStatus }): VNode {
  const action = running ? (
    <Badge tone="warn">Running</Badge>
  ) : (
    <Button onClick={() => startSnapshot(client).then(refresh)}>Save now</Button>
  );
  return (
    <Card title="Index snapshot" actions={action}>
      {latest ? (
        <Facts
          facts={[
            ["Saved", <Time key="saved" at={latest.finished_at} />],
            ["Holds", count(latest.versions, "version")],
          ]}
        />
      ) : (
        <small>
          A recovery starts from a copy of the index (the D1 database) in R2. None has been saved yet.
        </small>
      )}
    </Card>
  );
}

function EncryptionCard({
  status: { current_key_id, settled, unencrypted_blobs, keys },
}: {
  status: EncryptionStatus;
}): VNode {
  const state = current_key_id ? (
    <Badge tone={settled ? "good" : "warn"}>{settled ? "On" : "Re-encrypting"}</Badge>
  ) : (
    <Badge>Off</Badge>
  );
  const keyFacts = keys.map(
    ({ key_id, role, stored_bytes, may_drop }): Fact => [
      key_id,
      `${role}, ${may_drop ? "no longer needed" : bytes(stored_bytes)}`,
    ],
  );
  return (
    <Card title="Encryption at rest" actions={state}>
      {!current_key_id && (
        <small>Set VARVE_ENCRYPTION_KEY to encrypt what is stored with a key of your own.</small>
      )}
      {keys.length > 0 && (
        <Facts
          facts={[
            ...keyFacts,
            ["Unencrypted R2 objects", unencrypted_blobs > 0 && number(unencrypted_blobs)],
          ]}
        />
      )}
    </Card>
  );
}

export function IntegrityPage(): VNode {
  const status = useMaintenanceStatus();
  const lastRound = readyValue(status)?.last_round_at;
  return (
    <Page
      title="Integrity"
      actions={
        <>
          {lastRound && (
            <span class="muted">
              Last ran <Time at={lastRound} />
            </span>
          )}
          <MaintenanceButton />
        </>
      }
    >
      <RecoveryCard />
      <Loaded from={status}>
        {({ snapshot, encryption }) => (
          <div class="thirds">
            <ScrubCard />
            <SnapshotCard status={snapshot} />
            <EncryptionCard status={encryption} />
          </div>
        )}
      </Loaded>
      <DamageCard />
    </Page>
  );
}

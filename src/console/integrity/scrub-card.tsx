import type { VNode } from "preact";
import { startScrub } from "../../client/index.ts";
import type { ScrubStatus } from "../../contract/maintenance.ts";
import { client, get } from "../lib/api.ts";
import { bytes, count, number } from "../lib/format.ts";
import { readyValue, refresh, useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Badge, Loaded } from "../ui/feedback.tsx";
import { Card } from "../ui/layout.tsx";
import { Facts, Time } from "../ui/values.tsx";

function Results({ status: { running, last } }: { status: ScrubStatus }): VNode {
  const pass = running ?? last;
  if (!pass) return <small>A scrub reads every stored byte back and checks it. None has run yet.</small>;
  const { checked_contents, checked_bytes, damaged_contents, skipped_contents } = pass;
  return (
    <Facts
      facts={[
        running
          ? ["Started", <Time key="start" at={running.began_at} />]
          : ["Finished", last && <Time at={last.finished_at} />],
        ["Checked", `${count(checked_contents, "file")}, ${bytes(checked_bytes)}`],
        ["Damaged", damaged_contents > 0 ? <Badge tone="bad">{number(damaged_contents)}</Badge> : "None"],
        [
          "Skipped",
          skipped_contents > 0 && `${number(skipped_contents)}, because their encryption key is missing`,
        ],
      ]}
    />
  );
}

export function ScrubCard(): VNode {
  const status = useResource(
    () => get<ScrubStatus>(["admin", "scrub"]),
    [],
    ({ running }) => running !== null,
  );
  const action = readyValue(status)?.running ? (
    <Badge tone="warn">Running</Badge>
  ) : (
    <Button onClick={() => startScrub(client).then(refresh)}>Scrub now</Button>
  );
  return (
    <Card title="Scrub" actions={action}>
      <Loaded from={status}>{(loaded) => <Results status={loaded} />}</Loaded>
    </Card>
  );
}

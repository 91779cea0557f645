import type { VNode } from "preact";
import { getRepackStatus, startRepack } from "../../client/index.ts";
import type { RepackStatus } from "../../contract/maintenance.ts";
import { client } from "../lib/api.ts";
import { bytes, count } from "../lib/format.ts";
import { useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { FormDialog, openDialog } from "../ui/dialog.tsx";
import { Loaded } from "../ui/feedback.tsx";

function summary(status: RepackStatus): string {
  const { started_at, running, searching, found, done } = status;
  if (started_at === null) return "This bucket has not been repacked.";
  if (searching) return `Looking for whole files. Tried ${done.toLocaleString()} so far.`;
  if (running) return `Tried ${done.toLocaleString()} of ${count(found, "file")}.`;
  return `The last repack tried ${count(found, "file")}. The bucket took ${bytes(status.compressed_size_before)} before it, and takes ${bytes(status.compressed_size)} now.`;
}

export function Repack({ bucket }: { bucket: string }): VNode {
  const loaded = useResource(
    () => getRepackStatus(client, bucket),
    [bucket],
    ({ running }) => running,
  );
  const offerRepack = (): void =>
    openDialog(
      <FormDialog
        title="Repack this bucket?"
        action="Repack"
        onSubmit={() => startRepack(client, { bucket }).then(() => "Started the repack.")}
      >
        <p class="muted">
          Every whole file is read again in the background, and stays readable. Those that were uploaded with
          packing off are left alone.
        </p>
      </FormDialog>,
    );

  return (
    <Loaded from={loaded}>
      {(status) => (
        <div class="row spread">
          <p role="status">{summary(status)}</p>
          <Button onClick={offerRepack} disabled={status.running}>
            {status.running ? "Repacking…" : "Repack"}
          </Button>
        </div>
      )}
    </Loaded>
  );
}

import type { VNode } from "preact";
import type { BucketSummary } from "../../contract/storage.ts";
import { number } from "../lib/format.ts";
import type { Rights } from "../session/rights.ts";
import { TransferButtons } from "../transfer/transfer-dialog.tsx";
import { Button } from "../ui/button.tsx";
import { downloadZip } from "../zip/download.ts";
import { confirmRemoval } from "./remove.ts";
import type { Chosen } from "./selection.ts";

interface SelectionBarProps {
  bucket: BucketSummary;
  chosen: Chosen[];
  rights: Rights;
}

export function SelectionBar({ bucket, chosen, rights }: SelectionBarProps): VNode {
  return (
    <section class="row selection-bar" aria-label="Selection">
      <strong>{number(chosen.length)} selected</strong>
      {rights.read && (
        <Button icon="download" onClick={() => downloadZip(bucket.name, chosen)}>
          Download zip
        </Button>
      )}
      <TransferButtons bucket={bucket} chosen={chosen} rights={rights} />
      {rights.delete && (
        <Button
          icon="trash"
          label={`Delete ${number(chosen.length)} selected`}
          onClick={() => confirmRemoval(bucket, chosen)}
        />
      )}
    </section>
  );
}

import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { isClientError, previewExpiry } from "../../client/index.ts";
import {
  describePreview,
  type ExpiryPreview,
  type ExpiryProposal,
  isHarmless,
} from "../../contract/expiry.ts";
import { visibleText } from "../../contract/visible-text.ts";
import { client } from "../lib/api.ts";
import { bytes } from "../lib/format.ts";
import { Button } from "../ui/button.tsx";
import { closeDialog, Dialog, openDialog } from "../ui/dialog.tsx";
import { Notice } from "../ui/feedback.tsx";
import { Table } from "../ui/table.tsx";
import { Time } from "../ui/values.tsx";

export function PreviewSummary({ preview }: { preview: ExpiryPreview }): VNode {
  const [gravest, ...others] = describePreview(preview, bytes).map(visibleText);
  return (
    <Notice tone={isHarmless(preview) ? "neutral" : "warn"} title={gravest}>
      {others.map((line) => (
        <p key={line}>{line}</p>
      ))}
    </Notice>
  );
}

function Sample({ preview }: { preview: ExpiryPreview }): VNode | false {
  return (
    preview.sample.length > 0 && (
      <details open={preview.sample.length <= 5}>
        <summary>The first that would go</summary>
        <Table
          label="The first that would go"
          rows={preview.sample}
          keyOf={({ key, version_id }) => `${version_id} ${key}`}
          empty={<span />}
          columns={[
            {
              title: "File",
              kind: "main",
              cell: ({ key, version_id }) => (
                <span class="key">
                  {visibleText(key)}
                  {version_id !== null && <small> (old version)</small>}
                </span>
              ),
            },
            { title: "Size", kind: "number", cell: ({ size }) => bytes(size) },
            { title: "Written", optional: true, cell: ({ last_modified }) => <Time at={last_modified} /> },
          ]}
        />
      </details>
    )
  );
}

interface PreviewDialogProps {
  /** Null for a user who may set the rules, but may not list what they would delete. */
  preview: ExpiryPreview | null;
  decide(saves: boolean): void;
}

function PreviewDialog({ preview, decide }: PreviewDialogProps): VNode {
  useEffect(() => () => decide(false), []);
  function save(): void {
    decide(true);
    closeDialog();
  }
  return (
    <Dialog title="Save these rules?" wide>
      <div class="form">
        {preview ? (
          <>
            <PreviewSummary preview={preview} />
            <Sample preview={preview} />
          </>
        ) : (
          <Notice tone="warn">What would go cannot be shown, since you may not list the whole bucket.</Notice>
        )}
        <p class="muted">Saved rules take effect within minutes, and go on deleting from then on.</p>
        <div class="actions">
          <Button onClick={closeDialog}>Cancel</Button>
          <Button kind={preview && isHarmless(preview) ? "primary" : "danger"} onClick={save}>
            Save rules
          </Button>
        </div>
      </div>
    </Dialog>
  );
}

/**
 * Shows what the rules would delete, and returns whether to save them. Lifecycle rules that match nothing are
 * saved without asking.
 */
export async function confirmExpiryRules(bucket: string, rules: ExpiryProposal): Promise<boolean> {
  if (!rules.lifecycle && !rules.keep_newest?.length) return true;
  const preview = await previewExpiry(client, bucket, { lifecycle: null, keep_newest: null, ...rules }).catch(
    (error: unknown) => (isClientError(error, "AccessDenied") ? null : Promise.reject(error)),
  );
  if (preview && isHarmless(preview) && preview.keep_newest.length === 0) return true;
  return new Promise((decide) => openDialog(<PreviewDialog preview={preview} decide={decide} />));
}

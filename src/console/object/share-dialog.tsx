import type { VNode } from "preact";
import type { ObjectRef } from "../../client/index.ts";
import type { PresignRequest, ShareLink } from "../../contract/sign-in.ts";
import { nameOf } from "../buckets/links.ts";
import { send } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { moment } from "../lib/format.ts";
import { Dialog, DoneButton, FormDialog } from "../ui/dialog.tsx";
import { Notice } from "../ui/feedback.tsx";
import { CheckField, SelectField } from "../ui/fields.tsx";
import { CodeBlock } from "../ui/values.tsx";

const LIFETIMES = [
  [900, "15 minutes"],
  [3600, "1 hour"],
  [86_400, "1 day"],
  [604_800, "7 days"],
] as const;

export function ShareDialog({ object: { bucket, key, versionId } }: { object: ObjectRef }): VNode {
  const [draft, bind] = useDraft({ expires_in: 3600, download: true });
  const title = `Share ${nameOf(key)}`;

  async function create(): Promise<VNode> {
    const request: PresignRequest = { bucket, key, version_id: versionId, ...draft };
    const { id, url, expires_at } = await send<ShareLink>("POST", ["presign"], request);
    return (
      <Dialog title={title} wide>
        <div class="stack">
          <p class="muted">Anyone with this link can read the file until {moment(expires_at)}.</p>
          {id === null && (
            <Notice tone="warn">This link is not listed, and cannot be revoked by itself.</Notice>
          )}
          <CodeBlock text={url} what="share link" />
          <DoneButton />
        </div>
      </Dialog>
    );
  }

  return (
    <FormDialog title={title} action="Create link" onSubmit={create}>
      <SelectField
        label="Expires after"
        hint="The link needs no sign-in. It stops working sooner if it is revoked or you lose access."
        options={LIFETIMES}
        {...bind("expires_in")}
      />
      <CheckField label="Save the file rather than show it" {...bind("download")} />
    </FormDialog>
  );
}

import type { VNode } from "preact";
import { ClientSettings } from "../connect/client-settings.tsx";
import { Dialog, DoneButton } from "../ui/dialog.tsx";
import { Notice } from "../ui/feedback.tsx";
import { Copyable, Facts } from "../ui/values.tsx";

export function SecretDialog({ id, secret }: { id: string; secret: string }): VNode {
  return (
    <Dialog title="New access key" wide>
      <div class="stack">
        <Notice tone="warn">Copy the secret now. It is never shown again.</Notice>
        <Facts
          facts={[
            ["Access key ID", <Copyable key="id" text={id} what="access key ID" />],
            ["Secret access key", <Copyable key="secret" text={secret} what="secret access key" />],
          ]}
        />
        <ClientSettings accessKeyId={id} secretAccessKey={secret} />
        <DoneButton />
      </div>
    </Dialog>
  );
}

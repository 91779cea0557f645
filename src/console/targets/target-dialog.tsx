import type { VNode } from "preact";
import { type AlertType, changeTarget, createTarget, type TargetInfo } from "../../client/index.ts";
import { ALERT_TITLES } from "../../contract/alerts.ts";
import { client } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { Dialog, DoneButton, FormDialog } from "../ui/dialog.tsx";
import { Notice } from "../ui/feedback.tsx";
import { ChecksField, LinesField, SelectField, TextField } from "../ui/fields.tsx";
import { Copyable } from "../ui/values.tsx";

export const TYPE_NAMES = { json: "Webhook", slack: "Slack", s3: "S3 server" };
type TargetType = keyof typeof TYPE_NAMES;

const TYPES = Object.entries(TYPE_NAMES) as [TargetType, string][];
const ALERT_OPTIONS = Object.entries(ALERT_TITLES) as [AlertType, string][];

interface Draft {
  name: string;
  type: TargetType;
  url: string;
  secret: string;
  buckets: string[];
  alerts: AlertType[];
  bucket: string;
  region: string;
  access_key_id: string;
}

const BLANK: Draft = {
  ...{ name: "", type: "json", url: "", secret: "", buckets: [], alerts: [] },
  ...{ bucket: "", region: "us-east-1", access_key_id: "" },
};

export function typeOf(target: TargetInfo): TargetType {
  return target.kind === "s3" ? "s3" : target.format;
}

function SigningSecret({ secret }: { secret: string }): VNode {
  return (
    <Dialog title="Signing secret" wide>
      <div class="stack">
        <Notice tone="warn">Copy it to the receiver now. It is never shown again.</Notice>
        <Copyable text={secret} what="signing secret" />
        <DoneButton />
      </div>
    </Dialog>
  );
}

/** Gives the secret, if the server has made one. */
async function save(draft: Draft, exists: boolean): Promise<string | undefined> {
  const { name, type, url, buckets, alerts, bucket, region, access_key_id } = draft;
  const secret = (type !== "slack" && draft.secret) || undefined;
  const ofServer = { url, buckets, region, access_key_id, secret_access_key: secret };
  const ofWebhook = { url, buckets, alerts, secret };
  if (exists) return void (await changeTarget(client, name, type === "s3" ? ofServer : ofWebhook));
  const created = await createTarget(
    client,
    type === "s3"
      ? { name, kind: "s3", bucket, ...ofServer, secret_access_key: draft.secret }
      : { name, kind: "webhook", format: type, ...ofWebhook },
  );
  return created.secret;
}

export function TargetDialog({ target }: { target?: TargetInfo }): VNode {
  const [draft, bind] = useDraft<Draft>(target ? { ...BLANK, ...target, type: typeOf(target) } : BLANK);
  const { name, type } = draft;
  const kept = target && "Empty keeps the present one.";

  async function submit(): Promise<string | VNode> {
    const secret = await save(draft, target !== undefined);
    return secret ? <SigningSecret secret={secret} /> : `Saved ${name}.`;
  }

  return (
    <FormDialog
      title={target ? `Edit ${name}` : "New target"}
      action="Save target"
      wide
      draft={draft}
      onSubmit={submit}
    >
      {!target && (
        <div class="columns">
          <TextField label="Target name" placeholder="deploys" required {...bind("name")} />
          <SelectField label="Kind" options={TYPES} {...bind("type")} />
        </div>
      )}
      {!(target && type === "s3") && (
        <TextField
          label="URL"
          hint={
            type === "slack"
              ? "Of an incoming webhook. It is kept as a secret."
              : "https, or http on loopback."
          }
          required
          {...bind("url")}
        />
      )}
      {type === "s3" && (
        <>
          <div class="columns">
            {!target && <TextField label="Bucket there" required {...bind("bucket")} />}
            <TextField label="Region" required {...bind("region")} />
          </div>
          <div class="columns">
            <TextField label="Access key ID" required {...bind("access_key_id")} />
            <TextField
              label="Secret access key"
              type="password"
              hint={kept}
              required={!target}
              {...bind("secret")}
            />
          </div>
        </>
      )}
      {type === "json" && (
        <TextField
          label="Signing secret"
          type="password"
          placeholder="whsec_…"
          hint={kept ?? "Empty makes one."}
          {...bind("secret")}
        />
      )}
      {type !== "s3" && <ChecksField label="Alerts" options={ALERT_OPTIONS} {...bind("alerts")} />}
      {type !== "slack" && (
        <LinesField
          label="Open to these buckets"
          hint="Whoever manages one may point it here. One a line, such as team-*. Admins may point any."
          {...bind("buckets")}
        />
      )}
    </FormDialog>
  );
}

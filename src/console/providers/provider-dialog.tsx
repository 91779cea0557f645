import type { VNode } from "preact";
import {
  CALLBACK_PATH,
  type Provider,
  type ProviderChange,
  type ProviderKind,
} from "../../contract/sign-in.ts";
import { send } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { FormDialog } from "../ui/dialog.tsx";
import { CheckField, LinesField, SelectField, TextField } from "../ui/fields.tsx";
import { Copyable, Facts } from "../ui/values.tsx";

const KINDS = [
  ["google", "Google"],
  ["okta", "Okta"],
  ["entra", "Microsoft Entra"],
  ["generic", "Other OpenID Connect"],
] as const;

const ISSUER_EXAMPLES: Record<ProviderKind, string> = {
  google: "https://accounts.google.com",
  okta: "https://example.okta.com",
  entra: "https://login.microsoftonline.com/TENANT_ID/v2.0",
  generic: "https://id.example.com",
};

const BLANK: Omit<Provider, "created_at"> = {
  id: "",
  kind: "google",
  name: "",
  issuer: "",
  client_id: "",
  has_client_secret: false,
  scopes: ["openid", "email", "profile"],
  allowed_domains: [],
  enabled: true,
};

export function ProviderDialog({ provider }: { provider?: Provider }): VNode {
  const [draft, bind] = useDraft({ ...(provider ?? BLANK), client_secret: "" });

  async function save(): Promise<string> {
    const { id, kind, client_id, scopes, allowed_domains, enabled } = draft;
    const [name, issuer, client_secret] = [draft.name, draft.issuer, draft.client_secret].map(
      (text) => text || undefined,
    );
    const change: ProviderChange = {
      name,
      issuer,
      client_id,
      client_secret,
      scopes,
      allowed_domains,
      enabled,
    };
    if (provider) await send("PATCH", ["admin", "providers", id], change);
    else await send("POST", ["admin", "providers"], { id, kind, ...change });
    return `Saved ${name ?? id}.`;
  }

  return (
    <FormDialog
      title={provider ? `Edit ${provider.name}` : "New provider"}
      action="Save provider"
      wide
      draft={draft}
      onSubmit={save}
    >
      <Facts
        facts={[
          [
            "Redirect URI to register",
            <Copyable key="uri" text={location.origin + CALLBACK_PATH} what="redirect URI" />,
          ],
        ]}
      />
      <div class="columns">
        {!provider && <SelectField label="Kind" options={KINDS} {...bind("kind")} />}
        {!provider && <TextField label="ID" placeholder="company" required {...bind("id")} />}
        <TextField label="Name on the button" {...bind("name")} />
      </div>
      <TextField
        label="Issuer"
        type="url"
        placeholder={ISSUER_EXAMPLES[draft.kind]}
        required={draft.kind !== "google"}
        {...bind("issuer")}
      />
      <div class="columns">
        <TextField label="Client ID" required {...bind("client_id")} />
        <TextField
          label="Client secret"
          type="password"
          autocomplete="new-password"
          placeholder={draft.has_client_secret ? "Unchanged" : undefined}
          {...bind("client_secret")}
        />
      </div>
      <div class="columns">
        <LinesField
          label="Allowed e-mail domains"
          hint="One a line. Empty admits all the provider's users."
          placeholder="example.com"
          {...bind("allowed_domains")}
        />
        <LinesField label="Scopes" {...bind("scopes")} />
      </div>
      <CheckField label="Offer it on the sign-in page" {...bind("enabled")} />
    </FormDialog>
  );
}

import type { VNode } from "preact";
import type { Provider, ProviderList, ProviderTest } from "../../contract/sign-in.ts";
import { get, send } from "../lib/api.ts";
import { Button } from "../ui/button.tsx";
import { Collection, Named } from "../ui/collection.tsx";
import { Dialog, DoneButton, openDialog } from "../ui/dialog.tsx";
import { Badge, Empty, Notice } from "../ui/feedback.tsx";
import { ProviderDialog } from "./provider-dialog.tsx";

const CHECK_TONES = { ok: "good", warning: "warn", failed: "bad" } as const;

export async function loadProviders(): Promise<Provider[]> {
  return (await get<ProviderList>(["admin", "providers"])).providers;
}

async function test({ id, name }: Provider): Promise<void> {
  const { ok, checks } = await send<ProviderTest>("POST", ["admin", "providers", id, "test"]);
  openDialog(
    <Dialog title={`${name} ${ok ? "passed" : "failed"} the test`} wide>
      <div class="stack test-results">
        {checks.map((check) => (
          <Notice key={check.name} tone={CHECK_TONES[check.status]} title={check.name}>
            {check.detail}
          </Notice>
        ))}
        <DoneButton />
      </div>
    </Dialog>,
  );
}

export function ProvidersTab(): VNode {
  return (
    <Collection<Provider>
      title="Identity providers"
      about="People sign in with OpenID Connect. Their first sign-in creates their user, and mapping rules set its groups."
      load={async () => ({ rows: await loadProviders() })}
      idOf={({ id }) => id}
      nameOf={({ name }) => name}
      empty={
        <Empty icon="globe" title="No providers yet">
          Add Google, Okta, Microsoft Entra or any other OpenID Connect provider.
        </Empty>
      }
      create={{ text: "New provider", dialog: () => <ProviderDialog /> }}
      edit={(provider) => <ProviderDialog provider={provider} />}
      remove={{
        verb: "Remove",
        consequence: () => "People can no longer sign in through it. Their users stay.",
        run: ({ id }) => send("DELETE", ["admin", "providers", id]),
      }}
      actions={(provider) => (
        <Button label={`Test ${provider.name}`} onClick={() => test(provider)}>
          Test
        </Button>
      )}
      columns={[
        { title: "Provider", kind: "main", cell: ({ name, issuer }) => <Named name={name} note={issuer} /> },
        {
          title: "Admits",
          optional: true,
          cell: ({ allowed_domains }) => allowed_domains.join(", ") || "Any domain",
        },
        {
          title: "Status",
          optional: true,
          cell: ({ enabled }) => (
            <Badge tone={enabled ? "good" : "neutral"}>{enabled ? "Enabled" : "Disabled"}</Badge>
          ),
        },
      ]}
    />
  );
}

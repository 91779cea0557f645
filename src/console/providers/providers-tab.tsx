import type { VNode } from "preact";
import type { Provider, ProviderList, ProviderTest } from "../../contract/sign-in.ts";
import { get, send } from "../lib/api.ts";
import { useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { confirmFirst, Dialog, DoneButton, openDialog } from "../ui/dialog.tsx";
import { Badge, Empty, Loaded, Notice } from "../ui/feedback.tsx";
import { Card } from "../ui/layout.tsx";
import { Table } from "../ui/table.tsx";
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

function remove({ id, name }: Provider): void {
  confirmFirst({
    title: `Remove ${name}?`,
    consequence: "People can no longer sign in through it. Their users stay.",
    action: "Remove",
    run: () => send("DELETE", ["admin", "providers", id]).then(() => `Removed ${name}.`),
  });
}

export function ProvidersTab(): VNode {
  const providers = useResource(loadProviders);
  return (
    <Card
      title="Identity providers"
      about="People sign in with OpenID Connect. Their first sign-in creates their user, and mapping rules set its groups."
      actions={
        <Button kind="primary" icon="plus" onClick={() => openDialog(<ProviderDialog />)}>
          New provider
        </Button>
      }
    >
      <Loaded from={providers}>
        {(rows) => (
          <Table
            label="Identity providers"
            rows={rows}
            keyOf={({ id }) => id}
            empty={
              <Empty icon="globe" title="No providers yet">
                Add Google, Okta, Microsoft Entra or any other OpenID Connect provider.
              </Empty>
            }
            columns={[
              {
                title: "Provider",
                kind: "main",
                cell: ({ name, issuer }) => (
                  <>
                    <span class="name">{name}</span>
                    <small>{issuer}</small>
                  </>
                ),
              },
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
              {
                title: "Actions",
                kind: "actions",
                cell: (provider) => (
                  <>
                    <Button label={`Test ${provider.name}`} onClick={() => test(provider)}>
                      Test
                    </Button>
                    <Button
                      kind="quiet"
                      icon="edit"
                      label={`Edit ${provider.name}`}
                      onClick={() => openDialog(<ProviderDialog provider={provider} />)}
                    />
                    <Button
                      kind="quiet"
                      icon="trash"
                      label={`Remove ${provider.name}`}
                      onClick={() => remove(provider)}
                    />
                  </>
                ),
              },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

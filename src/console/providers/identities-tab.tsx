import type { VNode } from "preact";
import type { Identity, IdentityList, Provider } from "../../contract/sign-in.ts";
import { UserLink } from "../access/links.tsx";
import { get, send } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { confirmFirst, FormDialog, openDialog } from "../ui/dialog.tsx";
import { Empty, Loaded } from "../ui/feedback.tsx";
import { SelectField, TextField } from "../ui/fields.tsx";
import { Card } from "../ui/layout.tsx";
import { Pager, useCursor } from "../ui/pager.tsx";
import { Table } from "../ui/table.tsx";
import { Time } from "../ui/values.tsx";
import { loadProviders } from "./providers-tab.tsx";

const ROUTE = ["admin", "identities"];

function LinkDialog({ providers }: { providers: Provider[] }): VNode {
  const [draft, bind] = useDraft({ provider: providers[0]?.id ?? "", subject: "", user: "" });
  return (
    <FormDialog
      title="Link an identity"
      action="Link"
      onSubmit={() => send("POST", ROUTE, draft).then(() => "Linked the identity.")}
    >
      <SelectField
        label="Provider"
        options={providers.map(({ id, name }) => [id, name])}
        {...bind("provider")}
      />
      <TextField
        label="Subject"
        hint="The sub claim of the person's ID token."
        required
        {...bind("subject")}
      />
      <TextField label="User" hint="The existing user that they sign in as." required {...bind("user")} />
    </FormDialog>
  );
}

async function startLinking(): Promise<void> {
  const providers = await loadProviders();
  if (providers.length === 0) throw new Error("Add an identity provider first.");
  openDialog(<LinkDialog providers={providers} />);
}

function unlink({ id, email, subject, user }: Identity): void {
  confirmFirst({
    title: `Unlink ${email ?? subject}?`,
    consequence: `This person no longer signs in as ${user}. To keep them out altogether, disable the user instead.`,
    action: "Unlink",
    run: () => send("DELETE", [...ROUTE, id]).then(() => "Unlinked the identity."),
  });
}

export function IdentitiesTab(): VNode {
  const after = useCursor();
  const page = useResource(() => get<IdentityList>(ROUTE, { after }), [after]);
  return (
    <Card
      title="Linked identities"
      about="Which account at a provider signs in as which user."
      actions={
        <Button icon="link" onClick={startLinking}>
          Link an identity
        </Button>
      }
    >
      <Loaded from={page}>
        {({ identities, next }) => (
          <>
            <Table
              label="Linked identities"
              rows={identities}
              keyOf={({ id }) => id}
              empty={<Empty icon="link" title="Nobody has signed in through a provider yet" />}
              columns={[
                {
                  title: "Identity",
                  kind: "main",
                  cell: ({ email, provider, subject }) => (
                    <>
                      <span class="name">{email ?? subject}</span>
                      <small>{email ? `${provider} · ${subject}` : provider}</small>
                    </>
                  ),
                },
                { title: "User", cell: ({ user }) => <UserLink name={user} /> },
                {
                  title: "Last sign-in",
                  optional: true,
                  cell: (identity) => <Time at={identity.last_sign_in_at} />,
                },
                {
                  title: "Actions",
                  kind: "actions",
                  cell: (identity) => (
                    <Button
                      kind="quiet"
                      icon="trash"
                      label={`Unlink ${identity.email ?? identity.subject}`}
                      onClick={() => unlink(identity)}
                    />
                  ),
                },
              ]}
            />
            <Pager next={next} />
          </>
        )}
      </Loaded>
    </Card>
  );
}

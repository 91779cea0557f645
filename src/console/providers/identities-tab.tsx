import type { VNode } from "preact";
import type { Identity, IdentityList, Provider } from "../../contract/sign-in.ts";
import { UserLink } from "../access/links.tsx";
import { get, send } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { Collection, Named } from "../ui/collection.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { Empty } from "../ui/feedback.tsx";
import { SelectField, TextField } from "../ui/fields.tsx";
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

async function linkDialog(): Promise<VNode> {
  const providers = await loadProviders();
  if (providers.length === 0) throw new Error("Add an identity provider first.");
  return <LinkDialog providers={providers} />;
}

export function IdentitiesTab(): VNode {
  return (
    <Collection<Identity>
      title="Linked identities"
      about="Which account at a provider signs in as which user."
      load={(after) =>
        get<IdentityList>(ROUTE, { after }).then(({ identities, next }) => ({ rows: identities, next }))
      }
      idOf={({ id }) => id}
      nameOf={({ email, subject }) => email ?? subject}
      empty={<Empty icon="link" title="Nobody has signed in through a provider yet" />}
      create={{ text: "Link an identity", dialog: linkDialog }}
      remove={{
        verb: "Unlink",
        consequence: ({ user }) =>
          `This person no longer signs in as ${user}. To keep them out altogether, disable the user instead.`,
        run: ({ id }) => send("DELETE", [...ROUTE, id]),
      }}
      columns={[
        {
          title: "Identity",
          kind: "main",
          cell: ({ email, provider, subject }) => (
            <Named name={email ?? subject} note={email ? `${provider} · ${subject}` : provider} />
          ),
        },
        { title: "User", cell: ({ user }) => <UserLink name={user} /> },
        { title: "Last sign-in", optional: true, cell: (identity) => <Time at={identity.last_sign_in_at} /> },
      ]}
    />
  );
}

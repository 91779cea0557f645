import type { VNode } from "preact";
import { createUser } from "../../client/index.ts";
import type { User, UserList } from "../../contract/access.ts";
import { client, get } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { Collection } from "../ui/collection.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { Badge, Empty } from "../ui/feedback.tsx";
import { CheckField, TextField } from "../ui/fields.tsx";
import { Time } from "../ui/values.tsx";
import { GroupPicker } from "./group-picker.tsx";
import { userLink } from "./links.tsx";
import { RuleEditor } from "./rule-editor.tsx";
import { RuleSummary } from "./rule-summary.tsx";
import { SecretDialog } from "./secret-dialog.tsx";

function NewUserDialog(): VNode {
  const [draft, bind] = useDraft<Pick<User, "name" | "rules" | "groups"> & { create_key: boolean }>({
    name: "",
    rules: [],
    groups: [],
    create_key: true,
  });

  async function create(): Promise<string | VNode> {
    const { name, access_key_id: id, secret_access_key: secret } = await createUser(client, draft);
    return id && secret ? <SecretDialog id={id} secret={secret} /> : `Created ${name}.`;
  }

  return (
    <FormDialog title="New user" action="Create user" wide draft={draft} onSubmit={create}>
      <TextField label="Name" placeholder="ci" required {...bind("name")} />
      <RuleEditor {...bind("rules")} />
      <GroupPicker label="Groups" {...bind("groups")} />
      <CheckField label="Create an access key" {...bind("create_key")} />
    </FormDialog>
  );
}

export function UsersTab(): VNode {
  return (
    <Collection<User>
      title="Users"
      about="A user may do what its own rules and its groups' rules allow. A Deny always wins."
      load={(after) =>
        get<UserList>(["admin", "users"], { after }).then(({ users, next }) => ({ rows: users, next }))
      }
      idOf={({ id }) => id}
      create={{ text: "New user", dialog: () => <NewUserDialog /> }}
      empty={
        <Empty icon="users" title="No users yet">
          Give each person and each pipeline a user with just the rights it needs, and put the root key away.
        </Empty>
      }
      columns={[
        {
          title: "Name",
          kind: "main",
          cell: ({ name, disabled, rules }) => (
            <>
              <a class="name" href={userLink(name)}>
                {name} {disabled && <Badge tone="warn">Disabled</Badge>}
              </a>
              <RuleSummary rules={rules} />
            </>
          ),
        },
        { title: "Groups", optional: true, cell: ({ groups }) => groups.join(", ") },
        { title: "Keys", kind: "number", cell: ({ keys }) => keys.length },
        {
          title: "Created",
          kind: "number",
          optional: true,
          cell: ({ created_at }) => <Time at={created_at} />,
        },
      ]}
    />
  );
}

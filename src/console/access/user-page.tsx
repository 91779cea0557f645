import type { VNode } from "preact";
import { changeUser, deleteUser, getUser } from "../../client/index.ts";
import type { User } from "../../contract/access.ts";
import { client } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { readyValue, refresh, useResource } from "../lib/resource.ts";
import { link, navigate } from "../lib/router.ts";
import { Button, LinkButton } from "../ui/button.tsx";
import { confirmFirst } from "../ui/dialog.tsx";
import { Loaded, Notice } from "../ui/feedback.tsx";
import { SaveForm, Setting } from "../ui/form.tsx";
import { Page } from "../ui/layout.tsx";
import { GroupPicker } from "./group-picker.tsx";
import { KeysCard } from "./keys-card.tsx";
import { RuleEditor } from "./rule-editor.tsx";

const USERS = { href: link(["access", "users"]), text: "Users" };

function UserActions({ user: { name, disabled } }: { user: User }): VNode {
  const remove = (): void =>
    confirmFirst({
      title: `Delete ${name}?`,
      consequence: "Its keys and sessions stop working at once. Its files stay.",
      action: "Delete",
      async run() {
        await deleteUser(client, name);
        navigate(USERS.href);
        return `Deleted ${name}.`;
      },
    });
  return (
    <>
      <LinkButton href={link(["access", "tester"], { user: name })}>Test permissions</LinkButton>
      <Button onClick={() => changeUser(client, name, { disabled: !disabled }).then(refresh)}>
        {disabled ? "Enable user" : "Disable user"}
      </Button>
      <Button icon="trash" label="Delete user" onClick={remove} />
    </>
  );
}

function UserRights({ user }: { user: User }): VNode {
  const [{ rules, groups }, bind] = useDraft({ rules: user.rules, groups: user.groups });
  const mapped =
    user.mapped_groups.length > 0
      ? ` Mapping rules set these at every sign-in: ${user.mapped_groups.join(", ")}.`
      : "";
  return (
    <div class="settings">
      <Setting title="Rules" about="What this user may do besides what its groups allow. A Deny always wins.">
        <SaveForm what="rules" draft={rules} save={() => changeUser(client, user.name, { rules })}>
          <RuleEditor {...bind("rules")} />
        </SaveForm>
      </Setting>
      <Setting title="Groups" about={`Their rules apply to this user too.${mapped}`}>
        <SaveForm what="groups" draft={groups} save={() => changeUser(client, user.name, { groups })}>
          <GroupPicker label="Member of" {...bind("groups")} />
        </SaveForm>
      </Setting>
    </div>
  );
}

export function UserPage({ name }: { name: string }): VNode {
  const loaded = useResource(() => getUser(client, name), [name]);
  const known = readyValue(loaded);
  return (
    <Page title={name} parent={USERS} actions={known && <UserActions user={known} />}>
      <Loaded from={loaded}>
        {(user) => (
          <>
            {user.disabled && (
              <Notice tone="warn">This user is disabled: its keys and sign-ins are refused.</Notice>
            )}
            <KeysCard route={["admin", "users", name, "keys"]} />
            <UserRights user={user} />
          </>
        )}
      </Loaded>
    </Page>
  );
}

import type { VNode } from "preact";
import { changeGroup, createGroup, deleteGroup, listGroups } from "../../client/index.ts";
import type { Group, GroupSettings } from "../../contract/access.ts";
import { client } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { number } from "../lib/format.ts";
import { Collection, Named } from "../ui/collection.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { Empty } from "../ui/feedback.tsx";
import { LinesField, TextField } from "../ui/fields.tsx";
import { RuleEditor } from "./rule-editor.tsx";
import { RuleSummary } from "./rule-summary.tsx";

const BLANK: GroupSettings & { members: string[] } = { name: "", description: "", rules: [], members: [] };

function GroupDialog({ group }: { group?: Group }): VNode {
  const [draft, bind] = useDraft(group ?? BLANK);
  const { name, description, rules, members } = draft;

  async function save(): Promise<string> {
    if (!group) await createGroup(client, { name, description, rules, members });
    // An untouched list is not sent: it would drop whoever joined while the dialog was open.
    else
      await changeGroup(client, name, {
        description,
        rules,
        ...(members !== group.members && { members }),
      });
    return `Saved ${name}.`;
  }

  return (
    <FormDialog
      title={group ? `Edit ${name}` : "New group"}
      action="Save group"
      wide
      draft={draft}
      onSubmit={save}
    >
      <div class="columns">
        {!group && <TextField label="Name" placeholder="developers" required {...bind("name")} />}
        <TextField label="Description" {...bind("description")} />
      </div>
      <RuleEditor {...bind("rules")} />
      <LinesField label="Members" hint="User names, one a line." {...bind("members")} />
    </FormDialog>
  );
}

export function GroupsTab(): VNode {
  return (
    <Collection<Group>
      title="Groups"
      about="A group's rules apply to all its members."
      load={async () => ({ rows: await listGroups(client) })}
      idOf={({ name }) => name}
      empty={<Empty icon="users" title="No groups yet" />}
      create={{ text: "New group", dialog: () => <GroupDialog /> }}
      edit={(group) => <GroupDialog group={group} />}
      remove={{
        verb: "Delete",
        consequence: () => "Its rules stop applying to its members at once, Deny rules included.",
        run: ({ name }) => deleteGroup(client, name),
      }}
      columns={[
        {
          title: "Name",
          kind: "main",
          cell: ({ name, description, rules }) => (
            <>
              <Named name={name} note={description} />
              <RuleSummary rules={rules} />
            </>
          ),
        },
        { title: "Members", kind: "number", cell: ({ members }) => number(members.length) },
      ]}
    />
  );
}

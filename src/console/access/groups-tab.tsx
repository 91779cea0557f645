import type { VNode } from "preact";
import { changeGroup, createGroup, deleteGroup, listGroups } from "../../client/index.ts";
import type { Group, GroupSettings } from "../../contract/access.ts";
import { client } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { number } from "../lib/format.ts";
import { useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { confirmFirst, FormDialog, openDialog } from "../ui/dialog.tsx";
import { Empty, Loaded } from "../ui/feedback.tsx";
import { LinesField, TextField } from "../ui/fields.tsx";
import { Card } from "../ui/layout.tsx";
import { Table } from "../ui/table.tsx";
import { RuleEditor } from "./rule-editor.tsx";
import { RuleSummary } from "./rule-summary.tsx";

const BLANK: GroupSettings & { members: string[] } = { name: "", description: "", rules: [], members: [] };

function GroupDialog({ group }: { group?: Group }): VNode {
  const [{ name, description, rules, members }, bind] = useDraft(group ?? BLANK);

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
    <FormDialog title={group ? `Edit ${name}` : "New group"} action="Save group" wide onSubmit={save}>
      <div class="columns">
        {!group && <TextField label="Name" placeholder="developers" required {...bind("name")} />}
        <TextField label="Description" {...bind("description")} />
      </div>
      <RuleEditor {...bind("rules")} />
      <LinesField label="Members" hint="User names, one a line." {...bind("members")} />
    </FormDialog>
  );
}

function remove({ name }: Group): void {
  confirmFirst({
    title: `Delete ${name}?`,
    consequence: "Its rules stop applying to its members at once, Deny rules included.",
    action: "Delete",
    run: () => deleteGroup(client, name).then(() => `Deleted ${name}.`),
  });
}

export function GroupsTab(): VNode {
  return (
    <Card
      title="Groups"
      about="A group's rules apply to all its members."
      actions={
        <Button kind="primary" icon="plus" onClick={() => openDialog(<GroupDialog />)}>
          New group
        </Button>
      }
    >
      <Loaded from={useResource(() => listGroups(client))}>
        {(groups) => (
          <Table
            label="Groups"
            rows={groups}
            keyOf={({ name }) => name}
            empty={<Empty icon="users" title="No groups yet" />}
            columns={[
              {
                title: "Name",
                kind: "main",
                cell: ({ name, description, rules }) => (
                  <>
                    <span class="name">{name}</span>
                    <small>{description}</small>
                    <RuleSummary rules={rules} />
                  </>
                ),
              },
              { title: "Members", kind: "number", cell: ({ members }) => number(members.length) },
              {
                title: "Actions",
                kind: "actions",
                cell: (group) => (
                  <>
                    <Button
                      kind="quiet"
                      icon="edit"
                      label={`Edit ${group.name}`}
                      onClick={() => openDialog(<GroupDialog group={group} />)}
                    />
                    <Button
                      kind="quiet"
                      icon="trash"
                      label={`Delete ${group.name}`}
                      onClick={() => remove(group)}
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

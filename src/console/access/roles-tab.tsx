import type { VNode } from "preact";
import { changeRole, createRole, deleteRole, listRoles, revokeRoleSessions } from "../../client/index.ts";
import { type Role, type RoleSettings, SESSION_SECONDS } from "../../contract/roles.ts";
import { client } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { Button } from "../ui/button.tsx";
import { Collection, Named } from "../ui/collection.tsx";
import { confirmFirst, FormDialog } from "../ui/dialog.tsx";
import { Empty } from "../ui/feedback.tsx";
import { LinesField, NumberField, TextField } from "../ui/fields.tsx";
import { type Pair, PairsField, recordOf } from "../ui/pairs-field.tsx";
import { Copyable } from "../ui/values.tsx";
import { RuleEditor } from "./rule-editor.tsx";
import { RuleSummary } from "./rule-summary.tsx";

const ISSUERS = ["https://token.actions.githubusercontent.com", "https://gitlab.com"];

interface Draft extends Pick<RoleSettings, "description" | "users" | "groups" | "rules"> {
  name: string;
  issuer: string;
  audience: string;
  claims: Pair[];
  seconds: number | null;
}

function draftOf(role: Partial<Role> = {}): Draft {
  const { name = "", description = "", users = [], groups = [], rules = [] } = role;
  return {
    ...{ name, description, users, groups, rules },
    issuer: role.issuer ?? "",
    audience: role.audience ?? "varve",
    claims: Object.entries(role.issuer ? (role.claims ?? {}) : { sub: "" }),
    seconds: role.max_session_seconds ?? SESSION_SECONDS.usual,
  };
}

function RoleDialog({ role }: { role?: Role }): VNode {
  const [draft, bind] = useDraft(draftOf(role));
  const { name, issuer, audience, claims, seconds, ...rest } = draft;
  const takesTokens = issuer.trim() !== "";

  async function save(): Promise<string> {
    const trust = takesTokens ? { issuer, audience, claims: recordOf(claims) } : { issuer: null };
    const settings = { ...rest, ...trust, max_session_seconds: seconds ?? SESSION_SECONDS.usual };
    await (role ? changeRole(client, name, settings) : createRole(client, { name, ...settings }));
    return `Saved ${name}.`;
  }

  return (
    <FormDialog
      title={role ? `Edit ${name}` : "New role"}
      action="Save role"
      wide
      draft={draft}
      onSubmit={save}
    >
      <div class="columns">
        {!role && <TextField label="Role name" placeholder="ci" required {...bind("name")} />}
        <TextField label="Description" {...bind("description")} />
      </div>
      <div class="columns">
        <TextField
          label="Issuer"
          hint="Whose tokens it takes, if any."
          suggestions={ISSUERS}
          {...bind("issuer")}
        />
        {takesTokens && (
          <TextField
            label="Audience"
            hint="What the job asks its token for."
            required
            {...bind("audience")}
          />
        )}
      </div>
      {takesTokens && (
        <fieldset class="field">
          <legend>Claims</legend>
          <small>
            A token must match them all, such as <code>sub</code> with <code>repo:acme/app:*</code>.
          </small>
          <PairsField noun="claim" {...bind("claims")} />
        </fieldset>
      )}
      <RuleEditor {...bind("rules")} />
      <div class="columns">
        <LinesField label="Users" hint="Who may assume it with a key, one a line." {...bind("users")} />
        <LinesField label="Groups" hint="The same for their members." {...bind("groups")} />
        <NumberField
          label="Longest session, in seconds"
          min={SESSION_SECONDS.min}
          max={SESSION_SECONDS.max}
          {...bind("seconds")}
        />
      </div>
    </FormDialog>
  );
}

function Trust({ role: { issuer, claims, users, groups } }: { role: Role }): VNode {
  const named = [...users, ...groups.map((group) => `group ${group}`)].join(", ");
  return (
    <>
      {issuer && (
        <small class="rule-summary">
          Tokens of {issuer}
          {Object.entries(claims).map(([claim, pattern], index) => (
            <span key={claim}>
              {index === 0 ? " with" : " and"} {claim} <code>{pattern}</code>
            </span>
          ))}
        </small>
      )}
      {named && <small class="rule-summary">Keys of {named}</small>}
    </>
  );
}

function RevokeButton({ name }: { name: string }): VNode {
  const ask = (): void =>
    confirmFirst({
      title: `End the sessions of ${name}?`,
      consequence:
        "Jobs that use the role now are refused from their next request. New sessions can still be opened.",
      action: "End sessions",
      run: () => revokeRoleSessions(client, name).then(() => `Ended the sessions of ${name}.`),
    });
  return <Button kind="quiet" icon="leave" label={`End the sessions of ${name}`} onClick={ask} />;
}

export function RolesTab(): VNode {
  return (
    <Collection<Role>
      title="Roles"
      about="A CI job trades its own token for a role's temporary credentials, so that no key is stored."
      load={async () => ({ rows: await listRoles(client) })}
      idOf={({ name }) => name}
      empty={<Empty icon="key" title="No roles yet" />}
      create={{ text: "New role", dialog: () => <RoleDialog /> }}
      edit={(role) => <RoleDialog role={role} />}
      actions={({ name }) => <RevokeButton name={name} />}
      remove={{
        verb: "Delete",
        consequence: () => "Its sessions end at once, and bucket policies lose what they granted it.",
        run: ({ name }) => deleteRole(client, name),
      }}
      columns={[
        {
          title: "Name",
          kind: "main",
          cell: (role) => (
            <>
              <Named name={role.name} note={role.description} />
              <Trust role={role} />
              <RuleSummary rules={role.rules} />
              <Copyable text={role.arn} what={`the ARN of ${role.name}`} />
            </>
          ),
        },
      ]}
    />
  );
}

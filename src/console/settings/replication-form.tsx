import type { VNode } from "preact";
import { useState } from "preact/hooks";
import {
  getReplicationProgress,
  getReplicationRules,
  type ReplicationProgress,
  type ReplicationRule,
  retryReplication,
  setReplicationRules,
} from "../../client/index.ts";
import { prefixWarnings } from "../../contract/setting-warnings.ts";
import { client } from "../lib/api.ts";
import type { Binder } from "../lib/draft.ts";
import { count } from "../lib/format.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { confirmFirst } from "../ui/dialog.tsx";
import { Loaded, Notice, Warnings } from "../ui/feedback.tsx";
import { CheckField, NumberField, TextField } from "../ui/fields.tsx";
import { SaveForm } from "../ui/form.tsx";
import { ListEditor } from "../ui/list-editor.tsx";

const SHOWN_FAILURES = 10;

/** A rule's fields that the form has no control for are saved unchanged. */
interface Draft extends Omit<ReplicationRule, "priority"> {
  prefix: string;
  priority: number | null;
  enabled: boolean;
  existing: boolean;
  deletions: boolean;
}

const BLANK: Draft = {
  target: "",
  prefix: "",
  priority: null,
  enabled: true,
  existing: true,
  deletions: false,
};

function toDraft({
  prefix = "",
  priority,
  enabled = true,
  existing = false,
  deletions = false,
  ...rest
}: ReplicationRule): Draft {
  return { ...rest, prefix, priority: priority ?? null, enabled, existing, deletions };
}

function RuleFields({ bind, rule }: { bind: Binder<Draft>; rule: Draft }): VNode {
  const tags = Object.entries(rule.tags ?? {}).map((tag) => tag.join("="));
  return (
    <>
      <div class="columns">
        <TextField
          label="Target"
          hint="The name of an S3 target, which an admin makes."
          required
          {...bind("target")}
        />
        <TextField label="Prefix" placeholder="The whole bucket" {...bind("prefix")} />
      </div>
      <Warnings about={prefixWarnings("replication", [rule.prefix])} />
      {tags.length > 0 && <p class="muted">Only files tagged {tags.join(", ")}.</p>}
      <NumberField label="Priority" hint="Where rules overlap, the highest decides." {...bind("priority")} />
      <CheckField label="Send existing files too" {...bind("existing")} />
      <CheckField
        label="Send deletions"
        hint="What a client deletes here is deleted there. What a rule deletes never is."
        {...bind("deletions")}
      />
      <CheckField label="Enabled" {...bind("enabled")} />
    </>
  );
}

function RulesForm({ bucket, saved }: { bucket: string; saved: ReplicationRule[] }): VNode {
  const [drafts, setDrafts] = useState(() => saved.map(toDraft));
  const rules = drafts.map((rule) => ({
    ...rule,
    target: rule.target.trim(),
    priority: rule.priority ?? undefined,
  }));
  return (
    <SaveForm what="replication rules" draft={drafts} save={() => setReplicationRules(client, bucket, rules)}>
      <ListEditor
        noun="rule"
        blank={BLANK}
        empty="No rules: this is the only copy."
        value={drafts}
        onChange={setDrafts}
      >
        {(bind, rule) => <RuleFields bind={bind} rule={rule} />}
      </ListEditor>
    </SaveForm>
  );
}

function Progress({ bucket, progress }: { bucket: string; progress: ReplicationProgress }): VNode {
  const { target, searching, waiting, failed, failures } = progress;
  const retry = (): void =>
    confirmFirst({
      title: "Try the failed files again?",
      consequence: "They are sent in the background.",
      action: "Try again",
      run: () => retryReplication(client, bucket).then(() => "They will be tried again."),
    });
  const state = waiting > 0 ? `${count(waiting, "file")} waiting.` : "Nothing is waiting.";
  return (
    <Notice
      tone={failed > 0 ? "bad" : waiting > 0 || searching ? "neutral" : "good"}
      title={target}
      {...(failed > 0 && { action: <Button onClick={retry}>Retry</Button> })}
    >
      {searching ? `Searching the bucket. ${state}` : state}
      {failed > 0 && ` ${count(failed, "file")} failed.`}
      {failures.slice(0, SHOWN_FAILURES).map(({ key, error }) => (
        <p key={key}>
          <code>{key}</code>: {error}
        </p>
      ))}
    </Notice>
  );
}

export function ReplicationForm({ bucket }: { bucket: string }): VNode {
  const rules = useResource(() => getReplicationRules(client, bucket), [bucket]);
  // An extra: the form is complete without it for someone who may not list the whole bucket.
  const progress = useResource(
    () => getReplicationProgress(client, bucket),
    [bucket],
    ({ targets }) => targets.length > 0,
  );
  return (
    <>
      {readyValue(progress)?.targets.map((one) => (
        <Progress key={one.target} bucket={bucket} progress={one} />
      ))}
      <Loaded from={rules}>{(saved) => <RulesForm bucket={bucket} saved={saved} />}</Loaded>
    </>
  );
}

import type { VNode } from "preact";
import { useState } from "preact/hooks";
import {
  getNotifications,
  listTargets,
  type NotificationRule,
  setNotifications,
} from "../../client/index.ts";
import { client } from "../lib/api.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { useSession } from "../session/session.ts";
import { Loaded } from "../ui/feedback.tsx";
import { ChecksField, type Options, TextField } from "../ui/fields.tsx";
import { SaveForm } from "../ui/form.tsx";
import { ListEditor } from "../ui/list-editor.tsx";

type Draft = NotificationRule & { prefix: string; suffix: string };

const FAMILIES: Options<string> = [
  ["s3:ObjectCreated:*", "Created"],
  ["s3:ObjectRemoved:*", "Deleted"],
  ["s3:LifecycleExpiration:*", "Expired"],
  ["s3:ObjectTagging:*", "Tagged"],
];
const BLANK: Draft = { id: "", target: "", events: ["s3:ObjectCreated:*"], prefix: "", suffix: "" };

function toRule({ prefix, suffix, ...rule }: Draft, index: number): NotificationRule {
  if (rule.events.length === 0) throw new Error(`Rule ${index + 1} needs at least one event.`);
  return { ...rule, prefix: prefix || undefined, suffix: suffix || undefined };
}

function RulesForm({ bucket, saved }: { bucket: string; saved: NotificationRule[] }): VNode {
  const { admin } = useSession();
  const targets = readyValue(useResource(async () => (admin ? listTargets(client) : []), [admin])) ?? [];
  const webhooks = targets
    .filter((one) => one.kind === "webhook" && one.format === "json")
    .map(({ name }) => name);
  const [rules, setRules] = useState(() =>
    saved.map((rule): Draft => ({ ...rule, prefix: rule.prefix ?? "", suffix: rule.suffix ?? "" })),
  );
  // A client may have named single events, which must not be lost here.
  const single = [...new Set(saved.flatMap(({ events }) => events))].filter((event) => !event.endsWith("*"));
  const options = [...FAMILIES, ...single.map((event) => [event, event] as const)];
  return (
    <SaveForm
      what="notifications"
      draft={rules}
      save={() => setNotifications(client, bucket, rules.map(toRule))}
    >
      <ListEditor
        noun="rule"
        blank={BLANK}
        empty="No rules: nothing is sent."
        value={rules}
        onChange={setRules}
      >
        {(bind) => (
          <>
            <div class="columns">
              <TextField label="Webhook" suggestions={webhooks} required {...bind("target")} />
              <TextField label="Keys that start with" {...bind("prefix")} />
              <TextField label="Keys that end with" {...bind("suffix")} />
            </div>
            <ChecksField label="Events" options={options} {...bind("events")} />
          </>
        )}
      </ListEditor>
    </SaveForm>
  );
}

export function NotificationsForm({ bucket }: { bucket: string }): VNode {
  const saved = useResource(() => getNotifications(client, bucket), [bucket]);
  return <Loaded from={saved}>{(rules) => <RulesForm bucket={bucket} saved={rules} />}</Loaded>;
}

import type { VNode } from "preact";
import { deleteTarget, listTargets, type TargetInfo, testTarget } from "../../client/index.ts";
import { client } from "../lib/api.ts";
import { number } from "../lib/format.ts";
import { refresh } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Collection, Named } from "../ui/collection.tsx";
import { Badge, Empty } from "../ui/feedback.tsx";
import { Page } from "../ui/layout.tsx";
import { toast } from "../ui/toast.tsx";
import { Copyable, Time } from "../ui/values.tsx";
import { TargetDialog, TYPE_NAMES, typeOf } from "./target-dialog.tsx";

async function test(name: string): Promise<void> {
  const { error } = await testTarget(client, name).finally(refresh);
  toast(error ?? `${name} works.`, error ? "bad" : "good");
}

function Summary({ target }: { target: TargetInfo }): VNode {
  const { name, used_by, dropped, last_error } = target;
  const address = target.kind === "s3" ? `${target.bucket} at ${target.url}` : target.url;
  return (
    <>
      <Named
        name={
          <>
            {name} {target.failing_since && <Badge tone="bad">Failing</Badge>}
          </>
        }
        note={`${TYPE_NAMES[typeOf(target)]}, ${address}`}
      />
      {used_by.length > 0 && <small class="rule-summary">Used by {used_by.join(", ")}</small>}
      <small class="rule-summary">
        Backlog: {number(target.backlog)}
        {target.unread_pieces > 0 && " or more"}. {dropped > 0 && `Given up: ${number(dropped)}. `}
        Last success: <Time at={target.last_success_at} />
      </small>
      {last_error && (
        <small class="rule-summary">
          Last error, <Time at={target.last_error_at} />: {last_error}
        </small>
      )}
      {typeOf(target) !== "slack" && <Copyable text={target.arn} what={`the ARN of ${name}`} />}
    </>
  );
}

export function TargetsPage(): VNode {
  return (
    <Page title="Targets">
      <Collection<TargetInfo>
        title="Webhooks and S3 servers"
        about="Buckets send their events to webhooks, and copies of their files to S3 servers. Set that up in a bucket's settings."
        load={async () => ({ rows: await listTargets(client) })}
        idOf={({ name }) => name}
        empty={<Empty icon="send" title="No targets yet" />}
        create={{ text: "New target", dialog: () => <TargetDialog /> }}
        edit={(target) => <TargetDialog target={target} />}
        actions={({ name }) => (
          <Button kind="quiet" icon="send" label={`Test ${name}`} onClick={() => test(name)} />
        )}
        remove={{
          verb: "Delete",
          consequence: ({ used_by }) =>
            used_by.length > 0
              ? `The rules of ${used_by.join(", ")} still name it, and have to go first.`
              : "What still waits for it is never sent.",
          run: ({ name }) => deleteTarget(client, name),
        }}
        columns={[{ title: "Name", kind: "main", cell: (target) => <Summary target={target} /> }]}
      />
    </Page>
  );
}

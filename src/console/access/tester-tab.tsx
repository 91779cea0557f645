import type { VNode } from "preact";
import { checkAccess } from "../../client/index.ts";
import type { CheckResults, UserChecks, UserList } from "../../contract/access.ts";
import { ACTION_NAMES, VERBS } from "../../contract/actions.ts";
import { loadBuckets } from "../buckets/load.ts";
import { client, get } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { readyValue, refresh, useResource } from "../lib/resource.ts";
import { linkHere, navigate, usePlace } from "../lib/router.ts";
import { Loaded, Notice } from "../ui/feedback.tsx";
import { TextField } from "../ui/fields.tsx";
import { Form, Setting } from "../ui/form.tsx";

type Question = Record<"user" | "action" | "bucket" | "key" | "ip", string>;

function ask({ user, action, bucket, key, ip }: Question): Promise<CheckResults> {
  const request: UserChecks = {
    user,
    source_ip: ip || undefined,
    checks: [{ action, bucket: bucket || undefined, key: key || undefined }],
  };
  return checkAccess(client, request);
}

function Answer({ question }: { question: Question }): VNode {
  return (
    <Loaded from={useResource(() => ask(question), [question])}>
      {({ user, results }) =>
        results.map(({ action, resource, allowed, reason }) => (
          <Notice
            key={action}
            tone={allowed ? "good" : "warn"}
            title={`${allowed ? "Allowed" : "Denied"}: ${action} on ${resource} for ${user}`}
          >
            {reason}
          </Notice>
        ))
      }
    </Loaded>
  );
}

/** The question is kept in the address, so that it can be sent to someone. */
export function TesterTab(): VNode {
  const { query } = usePlace();
  const text = (name: keyof Question): string => query.get(name) ?? "";
  const asked: Question = {
    user: text("user"),
    action: text("action"),
    bucket: text("bucket"),
    key: text("key"),
    ip: text("ip"),
  };
  const [draft, bind] = useDraft(asked);
  const users = readyValue(useResource(() => get<UserList>(["admin", "users"])))?.users ?? [];
  const buckets = readyValue(useResource(loadBuckets)) ?? [];

  async function submit(): Promise<void> {
    navigate(linkHere(draft), { replace: true });
    refresh();
  }

  return (
    <div class="settings">
      <Setting
        title="Permission tester"
        about="Asks the evaluator that judges real requests, and names the rule that decides. Nothing is changed."
      >
        <Form action="Test" onSubmit={submit}>
          <div class="columns">
            <TextField
              label="User"
              hint="Or anonymous, or role/NAME."
              required
              suggestions={["anonymous", ...users.map(({ name }) => name)]}
              {...bind("user")}
            />
            <TextField
              label="Action"
              hint="Such as read, write or s3:DeleteBucket."
              required
              suggestions={[...VERBS, ...ACTION_NAMES]}
              {...bind("action")}
            />
          </div>
          <div class="columns">
            <TextField label="Bucket" suggestions={buckets.map(({ name }) => name)} {...bind("bucket")} />
            <TextField label="Key or prefix" {...bind("key")} />
            <TextField label="From IP address" {...bind("ip")} />
          </div>
        </Form>
        {asked.user && asked.action && <Answer question={asked} />}
      </Setting>
    </div>
  );
}

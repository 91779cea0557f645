import type { VNode } from "preact";
import type { AccessKey, KeyList } from "../../contract/access.ts";
import { get, send } from "../lib/api.ts";
import { refresh } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Collection } from "../ui/collection.tsx";
import { openDialog } from "../ui/dialog.tsx";
import { Badge, Empty } from "../ui/feedback.tsx";
import { Time } from "../ui/values.tsx";
import { NewKeyDialog, RotateKeyDialog } from "./key-dialogs.tsx";

const STATUS_NAMES = { disabled: "Disabled", expired: "Expired" };

function KeyActions({
  route,
  accessKey: { access_key_id: id, status },
}: {
  route: string[];
  accessKey: AccessKey;
}): VNode {
  const own = [...route, id];
  return (
    <>
      {status === "active" && (
        <Button onClick={() => openDialog(<RotateKeyDialog route={own} />)}>Rotate</Button>
      )}
      {status !== "expired" && (
        <Button onClick={() => send("PATCH", own, { disabled: status === "active" }).then(refresh)}>
          {status === "active" ? "Disable" : "Enable"}
        </Button>
      )}
    </>
  );
}

/** `route` is where the keys are: under a user for administrators, or the caller's own. */
export function KeysCard({ route }: { route: string[] }): VNode {
  return (
    <Collection<AccessKey>
      title="Access keys"
      load={async () => ({ rows: (await get<KeyList>(route)).keys })}
      idOf={(key) => key.access_key_id}
      empty={<Empty icon="key" title="No access keys" />}
      create={{ text: "New key", dialog: () => <NewKeyDialog route={route} /> }}
      actions={(key) => <KeyActions route={route} accessKey={key} />}
      remove={{
        verb: "Delete",
        consequence: () => "Clients that use this key stop working at once.",
        run: (key) => send("DELETE", [...route, key.access_key_id]),
      }}
      columns={[
        {
          title: "Key",
          kind: "main",
          cell: ({ access_key_id, description, status }) => (
            <>
              <code>{access_key_id}</code>{" "}
              {status !== "active" && <Badge tone="warn">{STATUS_NAMES[status]}</Badge>}
              <small>{description}</small>
            </>
          ),
        },
        { title: "Created", optional: true, cell: (key) => <Time at={key.created_at} /> },
        { title: "Last used", optional: true, cell: (key) => <Time at={key.last_used_at} /> },
        { title: "Expires", optional: true, cell: (key) => <Time at={key.expires_at} /> },
      ]}
    />
  );
}

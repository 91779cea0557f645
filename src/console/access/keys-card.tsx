import type { VNode } from "preact";
import type { AccessKey, KeyList } from "../../contract/access.ts";
import { get, send } from "../lib/api.ts";
import { refresh, useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { confirmFirst, openDialog } from "../ui/dialog.tsx";
import { Badge, Empty, Loaded } from "../ui/feedback.tsx";
import { Card } from "../ui/layout.tsx";
import { Table } from "../ui/table.tsx";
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
  const remove = (): void =>
    confirmFirst({
      title: `Delete ${id}?`,
      consequence: "Clients that use this key stop working at once.",
      action: "Delete",
      run: () => send("DELETE", own).then(() => "Deleted the key."),
    });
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
      <Button kind="quiet" icon="trash" label={`Delete ${id}`} onClick={remove} />
    </>
  );
}

/** `route` is where the keys are: under a user for administrators, or the caller's own. */
export function KeysCard({ route }: { route: string[] }): VNode {
  const list = useResource(() => get<KeyList>(route), route);
  return (
    <Card
      title="Access keys"
      actions={
        <Button icon="plus" onClick={() => openDialog(<NewKeyDialog route={route} />)}>
          New key
        </Button>
      }
    >
      <Loaded from={list}>
        {({ keys }) => (
          <Table
            label="Access keys"
            rows={keys}
            keyOf={(key) => key.access_key_id}
            empty={<Empty icon="key" title="No access keys" />}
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
              {
                title: "Actions",
                kind: "actions",
                cell: (key) => <KeyActions route={route} accessKey={key} />,
              },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

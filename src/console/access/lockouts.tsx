import type { VNode } from "preact";
import type { LockoutList } from "../../contract/sign-in.ts";
import { get, send } from "../lib/api.ts";
import { number, relative } from "../lib/format.ts";
import { refresh, useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Badge, Empty, Loaded } from "../ui/feedback.tsx";
import { Card } from "../ui/layout.tsx";
import { Table } from "../ui/table.tsx";

const ROUTE = ["admin", "lockouts"];

export function LockoutsCard(): VNode {
  const list = useResource(() => get<LockoutList>(ROUTE));
  return (
    <Card
      title="Failed sign-ins"
      about="An address that keeps sending wrong credentials is slowed down, then locked out for a while."
    >
      <Loaded from={list}>
        {({ lockouts }) => (
          <Table
            label="Failed sign-ins"
            rows={lockouts}
            keyOf={({ address }) => address}
            empty={<Empty icon="shield" title="No recent failures" />}
            columns={[
              {
                title: "Address",
                kind: "main",
                cell: ({ address, locked_until }) => (
                  <>
                    <code>{address}</code>{" "}
                    {locked_until && <Badge tone="bad">Locked, ends {relative(locked_until)}</Badge>}
                  </>
                ),
              },
              { title: "Failures", kind: "number", cell: ({ failures }) => number(failures) },
              {
                title: "Actions",
                kind: "actions",
                cell: ({ address }) => (
                  <Button
                    label={`Clear ${address}`}
                    onClick={() => send("DELETE", [...ROUTE, address]).then(refresh)}
                  >
                    Clear
                  </Button>
                ),
              },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}

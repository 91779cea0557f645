import type { VNode } from "preact";
import type { Lockout, LockoutList } from "../../contract/sign-in.ts";
import { get, send } from "../lib/api.ts";
import { number, relative } from "../lib/format.ts";
import { refresh } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Collection } from "../ui/collection.tsx";
import { Badge, Empty } from "../ui/feedback.tsx";

const ROUTE = ["admin", "lockouts"];

export function LockoutsCard(): VNode {
  return (
    <Collection<Lockout>
      title="Failed sign-ins"
      about="An address that keeps guessing is slowed down, then locked out for a while. Users' right keys still work from it."
      load={async () => ({ rows: (await get<LockoutList>(ROUTE)).lockouts })}
      idOf={({ address }) => address}
      empty={<Empty icon="shield" title="No recent failures" />}
      actions={({ address }) => (
        <Button label={`Clear ${address}`} onClick={() => send("DELETE", [...ROUTE, address]).then(refresh)}>
          Clear
        </Button>
      )}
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
      ]}
    />
  );
}

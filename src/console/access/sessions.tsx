import type { VNode } from "preact";
import type { Session, SessionList } from "../../contract/sign-in.ts";
import { get, send } from "../lib/api.ts";
import { refresh } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { Collection } from "../ui/collection.tsx";
import { Badge, Empty } from "../ui/feedback.tsx";
import { toast } from "../ui/toast.tsx";
import { Time } from "../ui/values.tsx";

function methodOf({ method, provider, access_key_id }: Session): string {
  return { password: "Bootstrap password", access_key: `Key ${access_key_id}`, oidc: `Provider ${provider}` }[
    method
  ];
}

export function SessionsCard({ whose }: { whose: "all" | "own" }): VNode {
  const route = whose === "own" ? ["sessions"] : ["admin", "sessions"];

  async function end({ id }: Session): Promise<void> {
    await send("DELETE", [...route, id]);
    refresh();
    toast("Ended the session.");
  }

  return (
    <Collection<Session>
      title="Sessions"
      about="Browsers that are signed in. Ending a session takes effect at once."
      load={async () => ({ rows: (await get<SessionList>(route)).sessions })}
      idOf={({ id }) => id}
      empty={<Empty icon="users" title="Nobody is signed in" />}
      actions={(session) =>
        !session.current && (
          <Button label={`End the session of ${session.user}`} onClick={() => end(session)}>
            End
          </Button>
        )
      }
      columns={[
        {
          title: "User",
          kind: "main",
          cell: (session) => (
            <>
              <span class="name">
                {session.user} {session.current && <Badge tone="good">This browser</Badge>}
              </span>
              <small title={session.user_agent}>{methodOf(session)}</small>
            </>
          ),
        },
        { title: "Address", optional: true, cell: ({ ip }) => <code>{ip}</code> },
        { title: "Started", optional: true, cell: ({ created_at }) => <Time at={created_at} /> },
        { title: "Expires", optional: true, cell: ({ expires_at }) => <Time at={expires_at} /> },
      ]}
    />
  );
}

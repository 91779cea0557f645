import type { VNode } from "preact";
import type { LinkList, ListedLink } from "../../contract/sign-in.ts";
import { fileLink, nameOf } from "../buckets/links.ts";
import { get, send } from "../lib/api.ts";
import { relative } from "../lib/format.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { useSession } from "../session/session.ts";
import { Collection, type Removal, RemoveButton } from "../ui/collection.tsx";
import { Badge, Empty } from "../ui/feedback.tsx";
import { Time } from "../ui/values.tsx";

type Whose = "all" | "own";

function routeOf(whose: Whose): string[] {
  return whose === "own" ? ["links"] : ["admin", "links"];
}

function revocation(whose: Whose): Removal<ListedLink> {
  return {
    verb: "Revoke",
    consequence: ({ key }) =>
      key
        ? "It stops working at once. Other links to the file go on working."
        : "They all stop working at once.",
    run: ({ id }) => send("DELETE", [...routeOf(whose), id]),
  };
}

function linkName({ key }: ListedLink): string {
  return key ? `the link to ${nameOf(key)}` : "the links past 1,000";
}

export function ShareLinksCard({ whose }: { whose: Whose }): VNode {
  return (
    <Collection<ListedLink>
      title="Share links"
      about="Links that have not expired. A URL that a client presigned with its own key is not known here, and ends with that key."
      load={(after) =>
        get<LinkList>(routeOf(whose), { after }).then(({ links, next }) => ({ rows: links, next }))
      }
      idOf={({ id }) => id}
      nameOf={linkName}
      empty={<Empty icon="link" title="No share links" />}
      remove={revocation(whose)}
      columns={[
        {
          title: "File",
          kind: "main",
          cell: ({ bucket, key, version_id, method, user, expires_at }) => (
            <>
              {key ? (
                <a class="name key" href={fileLink(bucket, key, version_id)}>{`${bucket}/${key}`}</a>
              ) : (
                <span class="name">Links past 1,000, to any file</span>
              )}
              <small>
                {method === "PUT" && <Badge tone="warn">Upload</Badge>} By {user}
                <span class="if-narrow">, expires {relative(expires_at)}</span>
              </small>
            </>
          ),
        },
        { title: "Created", optional: true, cell: ({ created_at }) => <Time at={created_at} /> },
        { title: "Expires", optional: true, cell: ({ expires_at }) => <Time at={expires_at} /> },
      ]}
    />
  );
}

/** A section of a file's panel, for as long as there are links to it that the person may revoke. */
export function FileLinks({ bucket, fileKey: key }: { bucket: string; fileKey: string }): VNode | null {
  const whose = useSession().admin ? "all" : "own";
  const list = readyValue(useResource(() => get<LinkList>(routeOf(whose), { bucket, key }), [bucket, key]));
  if (!list?.links.length) return null;
  return (
    <section aria-label="Share links">
      <h3>Share links</h3>
      <ul class="versions">
        {list.links.map((link) => (
          <li key={link.id}>
            <div>
              {link.method === "PUT" ? "Upload link, expires" : "Expires"} {relative(link.expires_at)}
              <small>
                By {link.user}, {relative(link.created_at)}
              </small>
            </div>
            <RemoveButton row={link} name={linkName(link)} removal={revocation(whose)} />
          </li>
        ))}
      </ul>
    </section>
  );
}

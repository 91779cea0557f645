import type { VNode } from "preact";
import { folderLink } from "../buckets/links.ts";
import { grantedFolders } from "../session/rights.ts";
import { useSession } from "../session/session.ts";
import { LinkButton } from "../ui/button.tsx";
import { Card } from "../ui/layout.tsx";

/**
 * Links to the folders below `within` that the user's rules name, for a user who may not list the way there.
 */
export function GrantedFolders({ within = "" }: { within?: string }): VNode | null {
  const folders = grantedFolders(useSession())
    .map((folder) => ({ ...folder, path: `${folder.bucket}/${folder.prefix}` }))
    .filter(({ path }) => path.startsWith(within) && path !== within);
  if (folders.length === 0) return null;
  return (
    <Card title="Your folders">
      <div class="row">
        {folders.map(({ bucket, prefix, path }) => (
          <LinkButton key={path} icon="folder" href={folderLink(bucket, prefix)}>
            {path}
          </LinkButton>
        ))}
      </div>
    </Card>
  );
}

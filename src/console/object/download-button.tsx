import type { VNode } from "preact";
import type { ObjectRef } from "../../client/index.ts";
import { escapeComponent, objectPath, urlOf } from "../../client/paths.ts";
import { visibleText } from "../../contract/visible-text.ts";
import { nameOf } from "../buckets/links.ts";
import { client } from "../lib/api.ts";
import { LinkButton } from "../ui/button.tsx";

/** A plain link, so that the browser streams the file to disk itself. */
export function DownloadButton({ object }: { object: ObjectRef }): VNode {
  const name = visibleText(nameOf(object.key));
  const href = urlOf(client, objectPath(client, object), {
    versionId: object.versionId,
    "response-content-disposition": `attachment; filename*=UTF-8''${escapeComponent(name)}`,
  });
  return (
    <LinkButton kind="primary" icon="download" href={href} download={name}>
      Download
    </LinkButton>
  );
}

import type { VNode } from "preact";
import { folderLink } from "../buckets/links.ts";
import { Icon } from "../ui/icon.tsx";

export function Breadcrumbs({ bucket, prefix }: { bucket: string; prefix: string }): VNode {
  const names = prefix.split("/").slice(0, -1);
  return (
    <nav class="breadcrumbs" aria-label="Folder">
      <a href={folderLink(bucket)} aria-current={prefix ? undefined : "location"}>
        <Icon name="bucket" />
        {bucket}
      </a>
      {names.map((name, index) => {
        const path = `${names.slice(0, index + 1).join("/")}/`;
        return (
          <a
            key={path}
            class="key"
            href={folderLink(bucket, path)}
            aria-current={path === prefix ? "location" : undefined}
          >
            {name || <em>unnamed</em>}
          </a>
        );
      })}
    </nav>
  );
}

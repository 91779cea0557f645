import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { isClientError } from "../../client/index.ts";
import type { BucketSummary } from "../../contract/storage.ts";
import { folderOf } from "../buckets/links.ts";
import { number } from "../lib/format.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { linkHere, navigate, usePlace } from "../lib/router.ts";
import { ObjectPanel } from "../object/object-panel.tsx";
import { useFolderRights } from "../session/rights.ts";
import { Button } from "../ui/button.tsx";
import { Empty, Loaded } from "../ui/feedback.tsx";
import { CheckField } from "../ui/fields.tsx";
import { Pager, useCursor } from "../ui/pager.tsx";
import { SearchBox } from "../ui/search-box.tsx";
import { Breadcrumbs } from "./breadcrumbs.tsx";
import { FileTable } from "./file-table.tsx";
import { GrantedFolders } from "./granted-folders.tsx";
import { listFolder, type View } from "./listing.ts";
import { confirmRemoval } from "./remove.ts";
import { UploadButtons } from "./upload-buttons.tsx";

const DROP_HINT = "Drop files or folders anywhere on this page to upload them.";

function useView(bucket: string): View {
  const { query } = usePlace();
  const typed = query.get("prefix") ?? "";
  const prefix = folderOf(typed);
  // What follows the last slash of a typed prefix is the start of a name.
  const search = query.get("search") ?? typed.slice(prefix.length);
  return { bucket, prefix, search, withDeleted: query.has("deleted"), cursor: useCursor() };
}

function Nothing({ search, writable }: { search: string; writable: boolean | undefined }): VNode {
  return search ? (
    <Empty icon="search" title={`Nothing starts with “${search}”`}>
      Search matches the start of names in this folder, and letter case counts.
    </Empty>
  ) : (
    <Empty icon={writable ? "upload" : "folder"} title="Nothing here yet">
      {writable && DROP_HINT}
    </Empty>
  );
}

export function FilesTab({ bucket }: { bucket: BucketSummary }): VNode {
  const { query } = usePlace();
  const view = useView(bucket.name);
  const { prefix } = view;
  const listing = useResource(() => listFolder(view), [view]);
  const rights = readyValue(useFolderRights(bucket.name, prefix));
  const [ticked, setTicked] = useState<string[]>([]);
  useEffect(() => setTicked([]), [prefix, view.cursor]);

  const page = readyValue(listing);
  const chosen = page?.entries.filter(({ kind, key }) => kind !== "deleted" && ticked.includes(key)) ?? [];
  const unlisted = listing.state === "failed" && isClientError(listing.error, "AccessDenied");
  const openKey = query.get("key");

  return (
    <div class={openKey ? "browser with-panel" : "browser"}>
      <div class="heading">
        <Breadcrumbs bucket={bucket.name} prefix={prefix} />
        <div class="row">{rights?.write && <UploadButtons bucket={bucket} prefix={prefix} />}</div>
      </div>
      <div class="stack">
        <div class="sheet">
          <div class="row toolbar">
            <SearchBox key={prefix} label="Search by prefix" parameter="search" />
            {bucket.versioning && (
              <CheckField
                label="Show deleted"
                value={view.withDeleted}
                onChange={(on) => navigate(linkHere({ deleted: on ? "1" : null, page: null }))}
              />
            )}
            {chosen.length > 0 && (
              <Button icon="trash" onClick={() => confirmRemoval(bucket, chosen)}>
                Delete {number(chosen.length)} selected
              </Button>
            )}
          </div>
          {unlisted ? (
            <Empty icon="shield" title="You may not list this folder">
              {rights?.write && DROP_HINT}
            </Empty>
          ) : (
            <Loaded from={listing}>
              {({ entries }) => (
                <FileTable
                  prefix={prefix}
                  entries={entries}
                  selection={rights?.delete ? { value: ticked, onChange: setTicked } : null}
                  empty={<Nothing search={view.search} writable={rights?.write} />}
                />
              )}
            </Loaded>
          )}
        </div>
        <Pager key={prefix + view.search} next={page?.next} />
        {(unlisted || page?.entries.length === 0) && <GrantedFolders within={`${bucket.name}/${prefix}`} />}
      </div>
      {openKey && (
        <ObjectPanel
          key={openKey}
          bucket={bucket}
          object={{ bucket: bucket.name, key: openKey, versionId: query.get("version") ?? undefined }}
        />
      )}
    </div>
  );
}

import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { isClientError } from "../../client/index.ts";
import type { BucketSummary } from "../../contract/storage.ts";
import { useFocusAfterNavigation } from "../lib/focus.ts";
import { count } from "../lib/format.ts";
import { readyValue, refresh } from "../lib/resource.ts";
import { usePlace } from "../lib/router.ts";
import { ObjectPanel } from "../object/object-panel.tsx";
import { useFolderRights } from "../session/rights.ts";
import { Button } from "../ui/button.tsx";
import { Empty, Loaded } from "../ui/feedback.tsx";
import { Pager } from "../ui/pager.tsx";
import { downloadZip } from "../zip/download.ts";
import { Breadcrumbs } from "./breadcrumbs.tsx";
import { FileTable } from "./file-table.tsx";
import { FolderSize } from "./folder-size.tsx";
import { GrantedFolders } from "./granted-folders.tsx";
import { type Listing, useListing, useView, type View } from "./listing.ts";
import { chosenFolder } from "./selection.ts";
import { SelectionBar } from "./selection-bar.tsx";
import { Toolbar } from "./toolbar.tsx";
import { UploadButtons } from "./upload-buttons.tsx";

const DROP_HINT = "Drop files or folders anywhere on this page to upload them.";

function Nothing({ view, writable }: { view: View; writable: boolean | undefined }): VNode {
  return view.search ? (
    <Empty icon="search" title={`No name holds “${view.search}”`}>
      {view.recursive ? "This folder and all below it were searched." : "Subfolders were not searched."}
    </Empty>
  ) : (
    <Empty icon={writable ? "upload" : "folder"} title="Nothing here yet">
      {writable && DROP_HINT}
    </Empty>
  );
}

/** Stored sizes change when the packer finishes. */
function useRefreshWhenPacked({ stats }: BucketSummary): void {
  const packing = Boolean(stats?.pending_objects);
  const wasPacking = useRef(packing);
  useEffect(() => {
    if (wasPacking.current && !packing) refresh();
    wasPacking.current = packing;
  }, [packing]);
}

function isSelectable({ entries }: Listing, key: string): boolean {
  return entries.some((entry) => entry.key === key && entry.kind !== "deleted");
}

export function FilesTab({ bucket }: { bucket: BucketSummary }): VNode {
  const { query } = usePlace();
  const view = useView();
  const { prefix } = view;
  const listing = useListing(bucket.name, view);
  const rights = readyValue(useFolderRights(bucket.name, prefix));
  const page = readyValue(listing);
  const [ticked, setTicked] = useState<string[]>([]);
  useEffect(() => setTicked([]), [prefix, view.beyond]);
  // Untick the files that have left the listing. Otherwise a later file of the same name would appear
  // selected.
  useEffect(() => {
    if (page?.complete) setTicked((keys) => keys.filter((key) => isSelectable(page, key)));
  }, [page]);
  useRefreshWhenPacked(bucket);
  const list = useFocusAfterNavigation(JSON.stringify(view));

  const chosen = page?.entries.filter(({ kind, key }) => kind !== "deleted" && ticked.includes(key)) ?? [];
  const unlisted = listing.state === "failed" && isClientError(listing.error, "AccessDenied");
  const isEmpty = unlisted || (page?.entries.length === 0 && !view.search);
  const openKey = query.get("key");

  return (
    <div class={openKey ? "browser with-panel" : "browser"}>
      <div class="heading">
        <div class="row place">
          <Breadcrumbs bucket={bucket.name} prefix={prefix} />
          {!isEmpty && <FolderSize key={prefix} bucket={bucket.name} prefix={prefix} text="Show size" />}
          {rights?.read && !isEmpty && (
            <Button
              kind="link"
              label="Download this folder as a zip"
              onClick={() => downloadZip(bucket.name, [chosenFolder(prefix)])}
            >
              Download
            </Button>
          )}
        </div>
        <div class="row">{rights?.write && <UploadButtons bucket={bucket} prefix={prefix} />}</div>
      </div>
      <div class="stack">
        <div class="sheet">
          <Toolbar view={view} versioned={bucket.versioning !== null} />
          <section ref={list} tabindex={-1} aria-label={`Contents of ${bucket.name}/${prefix}`}>
            {page?.complete === false && (
              <p class="row scanning" role="status">
                <span class="spinner" />
                Looked at {count(page.examined, "name")} so far…
              </p>
            )}
            {unlisted ? (
              <Empty icon="shield" title="You may not list this folder">
                {rights?.write && DROP_HINT}
              </Empty>
            ) : (
              <Loaded from={listing}>
                {({ entries, complete }) =>
                  (complete || entries.length > 0) && (
                    <FileTable
                      bucket={bucket}
                      view={view}
                      entries={entries}
                      selection={
                        rights?.read || rights?.delete ? { value: ticked, onChange: setTicked } : null
                      }
                      empty={<Nothing view={view} writable={rights?.write} />}
                    />
                  )
                }
              </Loaded>
            )}
          </section>
          {rights && chosen.length > 0 && <SelectionBar bucket={bucket} chosen={chosen} rights={rights} />}
        </div>
        <Pager key={JSON.stringify({ ...view, beyond: null })} next={page?.next} />
        {isEmpty && <GrantedFolders within={`${bucket.name}/${prefix}`} />}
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

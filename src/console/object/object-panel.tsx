import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { getObjectInfo, isClientError, type ObjectRef } from "../../client/index.ts";
import type { BucketSummary, ObjectInfo } from "../../contract/storage.ts";
import { FileLinks } from "../access/share-links.tsx";
import { nameOf } from "../buckets/links.ts";
import { confirmRemoval } from "../files/remove.ts";
import type { Chosen } from "../files/selection.ts";
import { client } from "../lib/api.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { linkHere, navigate } from "../lib/router.ts";
import { type Rights, useRights } from "../session/rights.ts";
import { TransferButtons } from "../transfer/transfer-dialog.tsx";
import { Button, LinkButton } from "../ui/button.tsx";
import { openDialog } from "../ui/dialog.tsx";
import { Empty, Loaded, Notice } from "../ui/feedback.tsx";
import { Details } from "./details.tsx";
import { DownloadButton } from "./download-button.tsx";
import { Preview } from "./preview.tsx";
import { ShareDialog } from "./share-dialog.tsx";
import { StorageSection } from "./storage.tsx";
import { Verify } from "./verify.tsx";
import { Versions } from "./versions.tsx";

interface PanelProps {
  bucket: BucketSummary;
  object: ObjectRef;
}

function Summary({
  bucket,
  object,
  info,
  rights,
}: PanelProps & { info: ObjectInfo; rights: Rights | undefined }): VNode {
  const chosen: Chosen[] = [{ ...info, kind: "file" }];
  // An old version can be restored or deleted in the list of versions, and not moved.
  const mayDo = object.versionId ? undefined : rights;
  return (
    <>
      <div class="row panel-actions">
        <DownloadButton object={object} />
        <Button icon="link" onClick={() => openDialog(<ShareDialog object={object} />)}>
          Share
        </Button>
        <Verify key={info.version_id + info.etag} object={object} />
        {mayDo && (
          <div class="row">
            <TransferButtons bucket={bucket} chosen={chosen} rights={mayDo} look="quiet" />
            {mayDo.delete && (
              <Button
                kind="quiet"
                icon="trash"
                label="Delete file"
                onClick={() => confirmRemoval(bucket, chosen)}
              />
            )}
          </div>
        )}
        {object.versionId && <Notice>This is one particular version of the file.</Notice>}
        {info.storage.damage && (
          <Notice tone="bad" title="Damaged">
            {info.storage.damage} Upload the same file again to heal it.
          </Notice>
        )}
      </div>
      <Preview object={object} info={info} />
      {bucket.stats && <StorageSection info={info} />}
    </>
  );
}

/** Takes the focus while it is open, and gives it back to the file's row. */
function useFocusWithin(): { current: HTMLElement | null } {
  const element = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    const opener = document.activeElement;
    const panel = element.current;
    panel?.focus();
    return () => {
      // On a phone the list is hidden until the panel has gone.
      if (opener instanceof HTMLElement && panel?.contains(document.activeElement))
        queueMicrotask(() => opener.focus());
    };
  }, []);
  return element;
}

export function ObjectPanel({ bucket, object }: PanelProps): VNode {
  const loaded = useResource(
    () => getObjectInfo(client, object),
    [object],
    ({ storage }) => storage.reason === "pending",
  );
  const rights = readyValue(useRights(object.bucket, object.key));
  const info = readyValue(loaded);
  const absent =
    loaded.state === "failed" &&
    isClientError(loaded.error, "NoSuchKey", "NoSuchVersion", "MethodNotAllowed");
  const closed = linkHere({ key: null, version: null });

  return (
    <aside
      ref={useFocusWithin()}
      class="panel"
      aria-label="File"
      tabindex={-1}
      onKeyDown={({ key }) => key === "Escape" && navigate(closed)}
    >
      <header>
        <h2 class="key">{nameOf(object.key)}</h2>
        <LinkButton kind="quiet" icon="close" label="Close" href={closed} />
      </header>
      {absent ? (
        <Empty icon="file" title="This file does not exist">
          {bucket.versioning && "If it was deleted, restore one of its versions."}
        </Empty>
      ) : (
        <Loaded from={loaded}>
          {(ready) => <Summary bucket={bucket} object={object} info={ready} rights={rights} />}
        </Loaded>
      )}
      <FileLinks bucket={object.bucket} fileKey={object.key} />
      {bucket.versioning && rights && <Versions object={object} rights={rights} />}
      {info && <Details bucket={bucket} object={object} info={info} rights={rights} />}
    </aside>
  );
}

import type { VNode } from "preact";
import type { BucketSummary } from "../../contract/storage.ts";
import { Button } from "../ui/button.tsx";
import { openDialog } from "../ui/dialog.tsx";
import { DropZone } from "../uploads/drop-zone.tsx";
import { chooseFiles, type PickedFile } from "../uploads/pick.ts";
import { enqueue } from "../uploads/queue.ts";
import { NewFolderDialog } from "./new-folder.tsx";

export function UploadButtons({
  bucket: { name, versioning },
  prefix,
}: {
  bucket: BucketSummary;
  prefix: string;
}): VNode {
  const start = (files: PickedFile[]): void =>
    enqueue(files, { bucket: name, prefix, versioned: versioning === "Enabled" });
  return (
    <>
      <Button onClick={() => openDialog(<NewFolderDialog bucket={name} prefix={prefix} />)}>
        New folder
      </Button>
      <Button onClick={() => chooseFiles("folder", start)}>Upload folder</Button>
      <Button kind="primary" onClick={() => chooseFiles("files", start)}>
        Upload files
      </Button>
      <DropZone destination={`${name}/${prefix}`} onFiles={start} />
    </>
  );
}

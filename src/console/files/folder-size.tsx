import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { measureFolder, type FolderSize as Size } from "../../client/index.ts";
import { client } from "../lib/api.ts";
import { bytes, count, messageOf } from "../lib/format.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { labelOf } from "./selection.ts";

interface FolderSizeProps {
  bucket: string;
  prefix: string;
  /** The label of the button that starts the measuring. */
  text: string;
}

function Measured({ bucket, prefix }: Omit<FolderSizeProps, "text">): VNode {
  const measured = useResource<Size & { complete?: true }>(
    async ({ signal, showMeanwhile }) => ({
      ...(await measureFolder(client, bucket, { prefix, signal, onProgress: showMeanwhile })),
      complete: true,
    }),
    [bucket, prefix],
  );
  if (measured.state === "failed") return <small class="warning">{messageOf(measured.error)}</small>;
  const { files = 0, size = 0, stored_size = null, complete } = readyValue(measured) ?? {};
  if (!complete) return <small>{count(files, "file")} so far…</small>;
  return (
    <>
      <span>{bytes(size)}</span>
      <small>{count(files, "file")}</small>
      {stored_size !== null && <small>{bytes(stored_size)} stored</small>}
    </>
  );
}

/** Measuring reads the whole folder, so it waits to be asked. */
export function FolderSize({ bucket, prefix, text }: FolderSizeProps): VNode {
  const [asked, setAsked] = useState(false);
  const place = useRef<HTMLElement>(null);
  function ask(): void {
    // The button is about to be removed, so move the keyboard focus to its container.
    place.current?.focus();
    setAsked(true);
  }
  return (
    <span ref={place} class="folder-size" aria-live="polite" tabindex={-1}>
      {asked ? (
        <Measured bucket={bucket} prefix={prefix} />
      ) : (
        <Button kind="link" label={`${text}: ${labelOf(prefix) || bucket}`} onClick={ask}>
          {text}
        </Button>
      )}
    </span>
  );
}
